"""The lab's side of the Python API: it does what a `Lab` in another process asks."""

from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from controller_app.errors import FatewiseError
from mininet_topos.console.actions import checked_action
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import Loss, Stream


class ApiServer:
    """Each public method but `serve` answers the call of that name."""

    def __init__(self, lab: RunningLab) -> None:
        self._lab = lab
        self._streams: list[tuple[Stream, int]] = []
        self._losses: dict[int, Loss] = {}

    def serve(self, descriptor: int) -> None:
        answer: object = None
        with Connection(descriptor) as connection, suppress(EOFError, ConnectionError):
            while True:
                connection.send(answer)
                name, arguments = connection.recv()
                try:
                    answer = getattr(self, name)(*arguments)
                except FatewiseError as error:
                    answer = error

    def command(self, *words: str) -> None:
        checked_action([*words], self._lab.spec).effect(self._lab)

    def start_controller(self) -> None:
        self._lab.restart_controller()

    def traffic(self, *words: str) -> int:
        self.command("traffic", *words)
        stream = self._lab.streams[-1]
        self._streams.append((stream, stream.mark()))
        return len(self._streams) - 1

    def stop(self, number: int) -> Loss:
        if number not in self._losses:
            stream, start = self._streams[number]
            self._losses[number] = stream.loss(start)
            stream.stop()
        return self._losses[number]

    def reaches(self, source: str, target: str, within_s: float) -> bool:
        return self._lab.reaches(source, target, within_s)

    def get(self, route: str, query: dict[str, str]) -> Any:
        return self._lab.controller.get(route, **query)
