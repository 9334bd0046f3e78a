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
    """Keeps a result up to date with its inputs, with at most one call under way."""

    def __init__(self, subject: str = "routes", apart: bool = False) -> None:
        self._subject, self._apart = subject, apart
        #: The latest, also while a newer one is on its way.
        self.result: Result | None = None
        self._wanted: Inputs | None = None
        self._answered: Inputs | None = None
        self._under_way = False
        self._not_before = -inf

    @property
    def up_to_date(self) -> bool:
        return self._wanted is not None and self._wanted == self._answered

    def ask(
        self, inputs: Inputs, prepare: Callable[[], Callable[[], Result]], now: float
    ) -> list[Work]:
        """The work to be done, if any. `inputs` stands for all that the result depends on."""
        self._wanted = inputs
        if self.up_to_date:
            self._answered = inputs  # so that the next comparison is of the same objects, and quick
            return []
        if self._under_way or now < self._not_before:
            return []

        def done(result: Result | None, now: float) -> None:
            self._under_way = False
            if result is None:
                self._not_before = now + RETRY_S
            else:
                self.result, self._answered = result, inputs

        self._under_way = True
        return [Work(self._subject, prepare(), done, apart=self._apart)]
