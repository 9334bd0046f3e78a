"""The lab's controller, in a process that can be killed and started again."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller_app.address import DEFAULT_HTTP, DEFAULT_OPENFLOW, Address
from controller_app.errors import FatewiseError, InputError
from controller_app.launch import module_command
from controller_app.user_code import source_of
from controller_app.web.client import Client
from mininet_topos.emulation import ovs
from mininet_topos.emulation.waiting import wait_for

#: Where another controller may listen, as for Mininet's `--controller remote`.
OPENFLOW_PORTS = 6653, 6633

_ESTABLISHED, _LISTENING = "01", "0A"  # in /proc/net/tcp


def addresses(number: int) -> tuple[Address, Address]:
    """For switches, and of the API. Each further controller of a lab has the next ports."""
    openflow, http = (
        Address.parse(DEFAULT_OPENFLOW, "--listen"),
        Address.parse(DEFAULT_HTTP, "--http"),
    )
    return openflow._replace(port=openflow.port + number), http._replace(port=http.port + number)


class ControllerProcess:
    """`fatewise run` in a child process, with its state and its log in a folder."""

    def __init__(self, folder: Path, arguments: Sequence[str], number: int = 0) -> None:
        self.listen, http = addresses(number)
        self.state = folder / "state"
        self.log = folder / "controller.log"
        self.command = module_command("controller_app")
        self.arguments = list(arguments)
        self.client = Client(http)
        #: How long it needs after a repair, at the least, to use the link again.
        self.rest_s = 2.0
        self.process: subprocess.Popen[bytes] | None = None

    @property
    def running(self) -> bool:
        return bool(self.process and self.process.poll() is None)

    def start(self) -> None:
        """Start it, unless it is running. Returns at once."""
        if self.running:
            return
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command_line(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def connect(self, bridges: Iterable[str], targets: Sequence[str] = ()) -> None:
        """To these addresses, or else to its own."""
        ovs.set_controllers(bridges, targets or [f"tcp:{self.listen}"])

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

        def why_not() -> str:
            if not (status := self._status()):
                return "It does not answer."
            found = (f"it has {status[k]} {k}" for k, n in counts.items() if status[k] != n)
            return f"At present {'; '.join([*found, *status.get('waiting_for', ())])}."

        wanted = "".join(f", {count} {what}" for what, count in counts.items())
        return wait_for(
            converged, f"the controller to converge{wanted}", timeout_s, why_not=why_not
        )

    def unknown_hosts(self, macs: Iterable[str]) -> set[str]:
        """Those of these addresses that it has not learned, in as many VLANs as each is given."""
        self.check_running()
        return {*Counter(macs) - Counter(host["mac"] for host in self.get("hosts")["hosts"])}

    def wait_until_at_rest(self, links: int) -> None:
        """After a repair: until so many links are stable, and the traffic is back on them."""

        def stable() -> bool:
            self.check_running()
            return bool(sum(link["stable"] for link in self.get("links")["links"]) >= links)

        wait_for(stable, "the links to be stable", self.rest_s + 60, every_s=0.1)
        self.wait_until_converged()

    def check_running(self) -> None:
        if not self.running:
            last_words = "\n".join(self.log.read_text(errors="replace").splitlines()[-5:])
            raise FatewiseError(f"the controller has stopped:\n{last_words}")

    def _command_line(self) -> list[str]:
        where = f"--state={self.state}", f"--listen={self.listen}", f"--http={self.client.address}"
        return [*self.command, "run", *where, *self.arguments]

    def _status(self) -> dict[str, Any] | None:
        self.check_running()
        try:
            status: dict[str, Any] = self.get("status")
        except FatewiseError:
            return None
        return status


class OtherController(ControllerProcess):
    """Any program that listens for switches. All that is known of it is what its sockets show."""

    def __init__(self, folder: Path, command: Sequence[str]) -> None:
        super().__init__(folder, ())
        self.command = list(command)

    def kill(self) -> None:
        """With its children, since the command may be a script that starts the real one."""
        if self.process:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        super().kill()

    def get(self, route: str, **query: str) -> Any:
        raise FatewiseError("only Fatewise can be asked that, and --controller runs another.")

    def wait_until_started(self) -> dict[str, Any]:
        def port() -> int | None:
            self.check_running()
            return next((port for port in OPENFLOW_PORTS if _sockets(port, _LISTENING)), None)

        what = f"the controller to listen on port {' or '.join(map(str, OPENFLOW_PORTS))}"
        self.listen = self.listen._replace(port=wait_for(port, what))
        return {}

    def wait_until_converged(self, timeout_s: float = 120.0, **counts: int) -> dict[str, Any]:
        """Only the count of switches can be seen."""

        def connected() -> bool:
            self.check_running()
            return _sockets(self.listen.port, _ESTABLISHED) >= counts.get("switches", 0)

        wait_for(connected, "the switches to connect", timeout_s)
        return {}

    def unknown_hosts(self, macs: Iterable[str]) -> set[str]:
        """None, since it cannot be asked."""
        return set()

    def wait_until_at_rest(self, links: int) -> None:
        """It cannot be asked."""
        time.sleep(self.rest_s)
        self.check_running()

    def _command_line(self) -> list[str]:
        return self.command


def parse_command(text: str, framework_of: Callable[[list[str]], str], option: str) -> list[str]:
    """Split as by a shell, which is not run. `sudo` resets PATH, so look beside Python too."""
    try:
        program, *arguments = shlex.split(text) or [""]
    except ValueError:
        raise InputError(f"{option}: a quotation mark is not closed.") from None
    if _is_app(Path(program)):
        launcher = "controller_app.daemon.lone_app"
        return module_command(launcher, framework_of([program]), program, *arguments)
    if not (
        found := shutil.which(program) or shutil.which(program, path=Path(sys.executable).parent)
    ):
        is_launcher = program in ("ryu-manager", "osken-manager")
        advice = "An app needs none: give only its file" if is_launcher else "Give its whole path"
        raise InputError(f'{option}: there is no program "{program}". {advice}.')
    return [found, *arguments]


def _is_app(file: Path) -> bool:
    """Whether it is a Ryu app, and no program that runs by itself."""
    if not (file.suffix == ".py" and file.is_file()):
        return False
    text = source_of(str(file))
    return not os.access(file, os.X_OK) or ("app_manager" in text and "__main__" not in text)


def _sockets(port: int, state: str) -> int:
    """How many of the lab's TCP sockets have this local port and this state."""
    files = filter(Path.exists, (Path("/proc/net/tcp"), Path("/proc/net/tcp6")))
    rows = (line.split() for file in files for line in file.read_text().splitlines())
    return sum(row[1].endswith(f":{port:04X}") and row[3] == state for row in rows)
