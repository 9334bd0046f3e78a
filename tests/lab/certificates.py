from mininet_topos.emulation.isolation import run

_NEW = ("openssl", "req", "-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")


def certify(folder, name, authority=None):
    """Writes NAME.key and NAME.pem: an authority's, or one for loopback that an authority signs."""
    signing = authority and [
        *("-CA", f"{folder}/{authority}.pem", "-CAkey", f"{folder}/{authority}.key"),
        *("-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"),
    ]
    files = "-keyout", f"{folder}/{name}.key", "-out", f"{folder}/{name}.pem"
    run(*_NEW, *files, "-subj", f"/CN={name}", *(signing or ()))


def options(prefix, folder, name):
    files = {"ca": "ca.pem", "cert": f"{name}.pem", "key": f"{name}.key"}
    return [f"--{prefix}-{kind}={folder / file}" for kind, file in files.items()]
