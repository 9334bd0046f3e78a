"""What the API needs of the process that it runs in."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from flask import abort

from controller_app.control.operator.operations import Operations
from controller_app.control.operator.view import View
from controller_app.web.recent_log import RecentLog

T = TypeVar("T")


@dataclass(frozen=True)
class Backend:
    """A route reads through `view`, and changes things through `leader`."""

    #: All that it shows is stored already.
    view: Callable[[], View]
    #: Raises `NotLeading` on a standby.
    operations: Callable[[], Operations]
    #: Lets the controller run until a condition holds, or for so many seconds.
    wait: Callable[[Callable[[], bool], float], object]
    log: RecentLog
    token: Callable[[], str | None]
    #: Those of "loop", "planner" and "installer" that do not get their work done.
    stalled: Callable[[], list[str]]
    #: Calls a function in another process, while the controller runs on.
    offload: Callable[[Callable[[], Any]], Any]
    #: Stores all changes so far.
    save: Callable[[], object] = lambda: None
    #: What the answer to a change is to warn of, once that is stored.
    warning: Callable[[], str | None] = lambda: None

    def leader(self) -> Operations:
        if not (operations := self.operations()).started:
            abort(503, "the controller is still starting. Try again in a moment.")
        return operations

    def give_way(self) -> None:
        """Give the switches a turn, in the middle of a long answer."""
        self.wait(lambda: False, 0)

    def in_turns(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            yield item
            self.give_way()
