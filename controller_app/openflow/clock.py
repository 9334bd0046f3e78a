"""The controller's time: seconds since 1970, but never stepping when the system's clock is set."""

import time

_OFFSET_S = time.time() - time.monotonic()


def now() -> float:
    return _OFFSET_S + time.monotonic()
