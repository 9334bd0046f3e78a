"""An etcd of the lab's own, on its loopback."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

from controller_app.errors import FatewiseError

ADDRESS = "127.0.0.1:2379"


def check_installed() -> None:
    if not shutil.which("etcd"):
        raise FatewiseError(
            "a lab with domains needs etcd. On Debian or Ubuntu: sudo apt install etcd-server"
        )


class EtcdProcess:
    """One etcd in a child process, with its data in a folder."""

    def __init__(self, folder: Path, *arguments: str, scheme: str = "http") -> None:
        url = f"{scheme}://{ADDRESS}"
        self._command = [
            *("etcd", f"--data-dir={folder}/etcd", "--listen-peer-urls=http://127.0.0.1:2380"),
            *(f"--listen-client-urls={url}", f"--advertise-client-urls={url}", *arguments),
        ]
        self.start()

    def start(self) -> None:
        quiet, environment = subprocess.DEVNULL, {"PATH": os.environ["PATH"]}  # and so no proxy
        if platform.machine() == "aarch64":
            environment["ETCD_UNSUPPORTED_ARCH"] = "arm64"
        self._process = subprocess.Popen(
            self._command, stdout=quiet, stderr=quiet, env=environment, start_new_session=True
        )

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
