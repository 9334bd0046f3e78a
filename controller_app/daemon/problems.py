"""What is wrong at present. Each problem is logged once, and shown in the status while it lasts."""

import logging
from math import inf

log = logging.getLogger(__name__)


class Problems:
    """The process's problems, at most one for each part that can have one."""

    def __init__(self) -> None:
        self._problems: dict[str, tuple[str, float]] = {}

    def set(self, who: str, text: str | None, until: float = inf) -> None:
        """With no text, that part's problem has ended."""
        if not text:
            self._problems.pop(who, None)
            return
        if who not in self._problems or self._problems[who][0] != text:
            log.error("%s", text)
        self._problems[who] = text, until

    def text_of(self, who: str) -> str:
        return self._problems[who][0]

    def listed(self, now: float) -> list[str]:
        self._problems = {who: both for who, both in self._problems.items() if now < both[1]}
        return [text for text, _ in self._problems.values()]
