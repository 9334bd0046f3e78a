"""The controller's time: seconds since 1970, but never stepping when the system's clock is set."""

import time
from functools import partial

# Unlike the monotonic clock, Linux's boot clock goes on while the machine is suspended.
_elapsed = partial(time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
_offset_s = time.time() - _elapsed()


def now() -> float:
    return _offset_s + _elapsed()


def start_after(moment: float) -> None:
    global _offset_s
    _offset_s = max(_offset_s, moment - _elapsed())


def system_ahead_s() -> float:
    return time.time() - now()
