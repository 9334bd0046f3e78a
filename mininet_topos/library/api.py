"""A lab for a user's own tests.

It is `fatewise lab` in a process of its own, since a lab takes over the namespaces of its process.
That process ends when the connection to it closes, so it cannot outlive the test.
"""

import os
import subprocess
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from multiprocessing import Pipe
from tempfile import TemporaryFile
from typing import Any

from controller_app.errors import FatewiseError, InputError
from controller_app.launch import module_command
from mininet_topos.emulation.traffic import DEFAULT_RATE_PPS, Loss


class Traffic:
    """Numbered UDP packets from one host to another."""

    def __init__(self, stop: Callable[[], Loss]) -> None:
        self._stop = stop

    def stop(self) -> Loss:
        """What was lost since `Lab.traffic` returned."""
        return self._stop()


class Lab:
    """A network with its controller, from `with` until the block ends. It needs root.

    The topology and the options are those of `fatewise lab`. A *part* is the name of a link, a
    switch or a risk group. A wrong name raises `controller_app.InputError`.
    """

    def __init__(self, topology: str | os.PathLike[str], *options: str) -> None:
        self._arguments = [*options, "--", os.fspath(topology)]
        self._resources: ExitStack | None = None

    def __enter__(self) -> "Lab":
        if self._resources:
            raise RuntimeError("this lab is already running")
        with ExitStack() as resources:
            self._said = resources.enter_context(TemporaryFile("w+", errors="replace"))
            self._connection, theirs = Pipe()
            with theirs:
                serve = f"--serve={theirs.fileno()}"
                self._process = subprocess.Popen(
                    module_command("controller_app", "lab", serve, *self._arguments),
                    stdin=subprocess.DEVNULL,
                    stdout=self._said,
                    stderr=self._said,
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                )
            resources.callback(self._end)
            self._answer()
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        resources, self._resources = self._resources, None
        if resources:
            resources.close()

    def cut(self, *parts: str) -> None:
        """Take them down together."""
        self._call("command", "cut", *parts)

    def silence(self, part: str) -> None:
        """Drop all frames while the ports stay up."""
        self._call("command", "silence", part)

    def lose(self, part: str, percent: float) -> None:
        """Drop frames at random."""
        self._call("command", "lose", part, str(percent))

    def restore(self, *parts: str) -> None:
        """Undo a cut, a silence or a loss."""
        self._call("command", "restore", *parts)

    def kill_controller(self) -> None:
        self._call("command", "controller", "kill")

    def start_controller(self) -> None:
        """Start it again on the same state, and wait until it has converged."""
        self._call("start_controller")

    def traffic(self, source: str, target: str, per_second: int = DEFAULT_RATE_PPS) -> Traffic:
        """Start numbered packets between two hosts."""
        number = self._call("traffic", source, target, str(per_second))
        return Traffic(partial(self._call, "stop", number))

    def reaches(self, source: str, target: str, within_s: float = 3) -> bool:
        """Whether a ping from one host to the other is answered in that time."""
        return bool(self._call("reaches", source, target, within_s))

    def get(self, route: str, **query: str) -> Any:
        """What Fatewise answers to `GET /api/v1/ROUTE`."""
        return self._call("get", route, query)

    def _call(self, name: str, *arguments: object) -> Any:
        if not self._resources:
            raise RuntimeError("a lab runs only inside `with Lab(...) as lab:`")
        try:
            self._connection.send((name, arguments))
        except BrokenPipeError:
            raise self._last_words() from None
        return self._answer()

    def _answer(self) -> Any:
        try:
            answer = self._connection.recv()
        except (EOFError, ConnectionError):
            raise self._last_words() from None
        if isinstance(answer, FatewiseError):
            raise answer
        return answer

    def _last_words(self) -> FatewiseError:
        kind = InputError if self._process.wait() == 2 else FatewiseError
        self._said.seek(0)
        return kind(self._said.read().rpartition("error: ")[2].strip() or "the lab has ended.")

    def _end(self) -> None:
        """It may be busy, or not yet listening, so it is also told by a signal."""
        self._process.terminate()
        self._process.wait()
        self._connection.close()
