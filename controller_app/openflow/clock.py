"""The controller's time: seconds since 1970, but never stepping when the system's clock is set."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_OFFSET_S = time.time() - time.monotonic()


def now() -> float:
    return _OFFSET_S + time.monotonic()


def stamping(note: Callable[[T, float], object]) -> Callable[[T], object]:
    """For a callback: passes on what it is given, with the time at which that came."""
    return lambda value: note(value, now())
