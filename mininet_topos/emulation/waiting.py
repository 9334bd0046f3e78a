"""Waiting for a condition, not for a time."""

import time
from collections.abc import Callable
from typing import TypeVar

from controller_app.errors import FatewiseError

T = TypeVar("T")

RESEND_S = 0.2


def wait_for(
    condition: Callable[[], T | None],
    what: str,
    timeout_s: float = 60.0,
    every_s: float = 0.05,
    why_not: Callable[[], str] = str,
) -> T:
    """The condition's first true value. `why_not` adds a sentence to the error."""
    deadline = (asked_at := time.monotonic()) + timeout_s
    while not (value := condition()):
        if (now := time.monotonic()) > deadline:
            raise FatewiseError(f"waited {timeout_s:g} s in vain for {what}. {why_not()}".rstrip())
        # On a slow machine, asking must leave time for what is waited for.
        time.sleep(max(every_s, min(2.0, 3 * (now - asked_at))))
        asked_at = time.monotonic()
    return value


def send_until(
    send: Callable[[], object], effect: Callable[[], T | None], what: str, timeout_s: float = 60.0
) -> T:
    """Like `wait_for`, for the effect of frames. They are sent again, since any may be lost."""
    due_at = time.monotonic()

    def seen() -> T | None:
        nonlocal due_at
        if time.monotonic() >= due_at:
            send()
            due_at = time.monotonic() + RESEND_S
        return effect()

    return wait_for(seen, what, timeout_s)
