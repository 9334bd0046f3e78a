"""Where and how to connect, as the options give it."""

from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from ssl import PROTOCOL_TLS_CLIENT, SSLContext
from typing import NamedTuple

from controller_app.errors import InputError

DEFAULT_HTTP = "127.0.0.1:8080"
DEFAULT_OPENFLOW = "127.0.0.1:6653"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Address(NamedTuple):
    """A host and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    @classmethod
    def parse(cls, text: str, option: str) -> "Address":
        """A port alone means loopback."""
        host, _, port = text.removeprefix("http://").rstrip("/").rpartition(":")
        if not (port.isdecimal() and len(port) <= 5 and int(port) < 65536):
            example = {"--listen": DEFAULT_OPENFLOW, "--etcd": "127.0.0.1:2379"}.get(
                option, DEFAULT_HTTP
            )
            raise InputError(f'{option} takes HOST:PORT, such as {example}, not "{text}".')
        return cls(host.strip("[]") or "127.0.0.1", int(port))


@dataclass(frozen=True)
class Login:
    """A user's name, and a password that is never shown."""

    user: str
    password: str = field(repr=False)


class Tls(NamedTuple):
    """PEM files: the authority that the other side must be signed by, and this side's own."""

    #: Only a launcher's options can leave it out.
    ca: Path | None
    cert: Path | None
    key: Path | None

    @classmethod
    def of(cls, prefix: str, *files: Path | None, own_needed: bool) -> "Tls | None":
        ca, cert, key = files
        if not any(files):
            return None
        if not ca or bool(cert) != bool(key) or (own_needed and not cert):
            raise InputError(f"give {prefix}-ca, {prefix}-cert and {prefix}-key together.")
        return cls(ca, cert, key)

    def check(self, prefix: str) -> None:
        self.load_into(SSLContext(PROTOCOL_TLS_CLIENT), prefix)

    def load_into(self, context: SSLContext, prefix: str) -> None:
        place = f"{prefix}-ca {self.ca}"
        try:
            if self.ca:
                context.load_verify_locations(self.ca)
            place = f"{prefix}-cert {self.cert} with {prefix}-key {self.key}"
            if self.cert:
                context.load_cert_chain(self.cert, self.key, password="")
        except OSError as error:
            wrong = "expected PEM, and a key that fits and has no password"
            raise InputError(
                f"{place}: {wrong if hasattr(error, 'reason') else error.strerror}."
            ) from None
