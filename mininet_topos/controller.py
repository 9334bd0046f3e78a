"""The lab's controller: `fatewise run` in a process that can be killed and started again."""

import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from controller_app.address import DEFAULT_HTTP, DEFAULT_OPENFLOW, Address
from controller_app.errors import FatewiseError
from controller_app.launch import module_command
from controller_app.web.client import Client
from mininet_topos.waiting import wait_for


def addresses(number: int) -> tuple[Address, Address]:
    """For switches, and of the API. Each further controller of a lab has the next ports."""
    openflow, http = (
        Address.parse(DEFAULT_OPENFLOW, "--listen"),
        Address.parse(DEFAULT_HTTP, "--http"),
    )
    return openflow._replace(port=openflow.port + number), http._replace(port=http.port + number)


class ControllerProcess:
    """A controller in a child process, with its state and its log in a folder."""

    def __init__(self, folder: Path, arguments: Sequence[str], number: int = 0) -> None:
        self.listen, http = addresses(number)
        self.state = folder / "state"
        self.log = folder / "controller.log"
        self.command = module_command("controller_app")
        self.arguments = list(arguments)
        self.client = Client(http)
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Start it, unless it is running. Returns at once."""
        if self.process and self.process.poll() is None:
            return
        where = f"--state={self.state}", f"--listen={self.listen}", f"--http={self.client.address}"
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self.command, "run", *where, *self.arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def get(self, route: str, **query: str) -> Any:
        return self.client.get(route, **query)

    def wait_until_started(self) -> dict[str, Any]:
        return wait_for(self._status, "the controller to start", timeout_s=300)

    def wait_until_converged(self, timeout_s: float = 120.0, **counts: int) -> dict[str, Any]:
        """Wait for a status that is converged and has these counts."""

        def converged() -> dict[str, Any] | None:
            status = self._status() or {"converged": False}
            return status if status["converged"] and counts.items() <= status.items() else None

        wanted = "".join(f", {count} {what}" for what, count in counts.items())
        return wait_for(converged, f"the controller to converge{wanted}", timeout_s)

    def _status(self) -> dict[str, Any] | None:
        if self.process is None or self.process.poll() is not None:
            last_words = "\n".join(self.log.read_text().splitlines()[-5:])
            raise FatewiseError(f"the controller has stopped:\n{last_words}")
        try:
            status: dict[str, Any] = self.get("status")
        except FatewiseError:
            return None
        return status
