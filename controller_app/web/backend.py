"""What the API needs of the process that it runs in."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

from controller_app.control.operator.operations import Operations
from controller_app.control.operator.view import View
from controller_app.control.state.event_log import EventLog

T = TypeVar("T")
P = ParamSpec("P")


class Run(Protocol):
    """Has the loop run a command before its next tick, and returns the result or raises the error.

    It belongs to one leadership, and raises `NotLeading` once that is over.
    """

    def __call__(
        self, command: Callable[Concatenate[Operations, P], T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T: ...


@dataclass(frozen=True)
class Backend:
    """A route reads a `view`, and changes things by commands to the `leader`."""

    #: The first view that meets a condition, or the last after so many seconds, once it is stored.
    wait: Callable[[Callable[[View], bool], float], View]
    #: Raises `NotLeading` on a standby, and before the first plan.
    leader: Callable[[], Run]
    #: Stores all changes so far, and returns the warning for their answer if there is one.
    save: Callable[[], str | None]
    #: Gives the loop and the switches a turn, in the middle of a long answer.
    give_way: Callable[[], object]
    #: Calls a function in another process, while the controller runs on.
    offload: Callable[[Callable[[], Any]], Any]
    #: Those of "loop", "planner" and "installer" that do not get their work done.
    stalled: Callable[[], Iterable[str]]
    events: Callable[[], EventLog]
    #: Into an empty file, a slice at a time. Raises `OSError`.
    write_backup: Callable[[Path], object]
    token: Callable[[], str | None]
    #: Where switches can connect, as Open vSwitch writes it: tcp:HOST:PORT or ssl:HOST:PORT.
    listen: Sequence[str]

    def view(self) -> View:
        return self.wait(lambda _: True, 0)

    def in_turns(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            yield item
            self.give_way()
