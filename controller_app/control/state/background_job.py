"""Work for the planner's process, and results that it works out again when their inputs change."""

from collections.abc import Callable
from math import inf
from typing import Any, Generic, NamedTuple, TypeVar

#: How long after the planner has died of a job until it is given that job again.
RETRY_S = 5.0

Inputs = TypeVar("Inputs")
Result = TypeVar("Result")


class Work(NamedTuple):
    """One call in the planner's process."""

    #: What it plans, for the status, such as "paths".
    subject: str
    #: It is pickled, and called there.
    do: Callable[[], Any]
    #: Takes the result, or None if the planner died, and the time.
    done: Callable[[Any, float], object]
    #: Whether it mends a failure, so that other rule changes had better wait a moment for it.
    urgent: bool = False
    #: Whether it gets a process of its own, so that the planner's stays free for a failure.
    apart: bool = False


class BackgroundJob(Generic[Inputs, Result]):
    """Calls in the planner's process for one subject, with at most one under way."""

    def __init__(self, subject: str = "routes", apart: bool = False) -> None:
        self._subject, self._apart = subject, apart
        #: The latest that `ask` has brought, also while a newer one is on its way.
        self.result: Result | None = None
        self._wanted: Inputs | None = None
        self._answered: Inputs | None = None
        #: Infinite while a call is under way.
        self._free_at = -inf

    @property
    def up_to_date(self) -> bool:
        return self._wanted is not None and self._wanted == self._answered

    def is_free(self, now: float) -> bool:
        return now >= self._free_at

    def start(
        self,
        do: Callable[[], Result],
        take: Callable[[Result | None, float], object],
        urgent: bool = False,
    ) -> Work:
        """`take` gets the result, or None if the planner died, and the time."""

        def done(result: Result | None, now: float) -> None:
            self._free_at = now + RETRY_S if result is None else -inf
            take(result, now)

        self._free_at = inf
        return Work(self._subject, do, done, urgent, self._apart)

    def ask(
        self, inputs: Inputs, prepare: Callable[[], Callable[[], Result]], now: float
    ) -> list[Work]:
        """The work, if any, that brings `result` up to date. `inputs` is all that it depends on."""
        self._wanted = inputs
        if self.up_to_date:
            self._answered = inputs  # so that the next comparison is of the same objects, and quick
            return []

        def keep(result: Result | None, _: float) -> None:
            if result is not None:
                self.result, self._answered = result, inputs

        return [self.start(prepare(), keep)] if self.is_free(now) else []
