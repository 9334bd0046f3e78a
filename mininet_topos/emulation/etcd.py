"""An etcd of the lab's own, on its loopback."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

from controller_app.errors import FatewiseError

#: For clients, and for peers.
PORTS = 2379, 2380
ADDRESS = f"127.0.0.1:{PORTS[0]}"


def check_installed() -> None:
    if not shutil.which("etcd"):
        raise FatewiseError(
            "a lab with domains needs etcd. On Debian or Ubuntu: sudo apt install etcd-server"
        )


class EtcdProcess:
    """One etcd in a child process, with its data in a folder."""

    def __init__(
        self, folder: Path, *arguments: str, scheme: str = "http", ports: tuple[int, int] = PORTS
    ) -> None:
        self.address = f"127.0.0.1:{ports[0]}"
        url, peers = f"{scheme}://{self.address}", f"http://127.0.0.1:{ports[1]}"
        self._command = [
            *("etcd", f"--data-dir={folder}/etcd", f"--listen-peer-urls={peers}"),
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
