"""A result that the planner's process works out again whenever its inputs change."""

from collections.abc import Callable
from math import inf
from typing import Any, Generic, NamedTuple, TypeVar

from controller_app.control.te.path_sets import RETRY_S

T = TypeVar("T")


class Work(NamedTuple):
    #: It is pickled, and called in the planner's process.
    do: Callable[[], Any]
    #: Takes the result, or None if the planner died, and the time.
    done: Callable[[Any, float], object]


class BackgroundJob(Generic[T]):
    def __init__(self) -> None:
        #: The latest, also while a newer one is on its way.
        self.result: T | None = None
        self._wanted: object = object()
        self._answered: object = None
        self._away = False
        self._not_before = -inf

    @property
    def up_to_date(self) -> bool:
        return self._wanted == self._answered

    def ask(self, inputs: object, prepare: Callable[[], Callable[[], T]], now: float) -> list[Work]:
        """The work to be done, if any. `inputs` stands for all that the result depends on."""
        self._wanted = inputs
        if self.up_to_date:
            self._answered = inputs  # so that the next comparison is of the same objects, and quick
            return []
        if self._away or now < self._not_before:
            return []

        def done(result: T | None, now: float) -> None:
            self._away = False
            if result is None:
                self._not_before = now + RETRY_S
            else:
                self.result, self._answered = result, inputs

        self._away = True
        return [Work(prepare(), done)]
