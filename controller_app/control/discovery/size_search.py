"""The largest size that gets through, found by bisection where frames may also be lost by chance.

Each round sends a few sizes, the largest first. The last is so small that it always fits, and its
arrival ends the round. Each round tries both bounds again, so a wrong one does not last.
The result stands only when several rounds in a row have passed a size and not the next.
"""

from math import inf

#: What every IPv4 network carries.
SMALLEST = 576
#: A round whose last frame has not come after so long is given up.
ROUND_S = 0.5
#: A search is given up after so many rounds in all, or so many in a row of which nothing came.
MOST_ROUNDS, MOST_UNHEARD = 40, 3


class SizeSearch:
    """Searches up to a `goal`, each time that it is begun."""

    def __init__(self, sure_after: int, expected: int | None = None) -> None:
        #: The largest size that passes. None if the goal does, or nothing is known.
        self.limit: int | None = None
        self.under_way = False
        self._sure_after, self._agreeing = sure_after, 0
        #: The bounds so far. The upper is None while nothing has been missed.
        self._passed, self._missed = expected or SMALLEST, expected and expected + 1
        self._goal = self._rounds = self._unheard = 0
        self._sent: list[int] = []
        self._sent_at, self._largest = -inf, 0

    def begin(self, goal: int) -> None:
        self.under_way, self._goal, self._rounds, self._unheard = True, goal, 0, 0
        self._sent, self._sent_at = [], -inf

    def give_up(self) -> None:
        self.under_way, self._sent = False, []

    def sizes_due(self, now: float) -> list[int]:
        """Those of the next round, if the last is over."""
        if not self.under_way or (self._sent and now - self._sent_at < ROUND_S):
            return []
        self._unheard = self._unheard + 1 if self._sent else 0
        if self._rounds >= MOST_ROUNDS or self._unheard >= MOST_UNHEARD:
            self.give_up()
            return []
        sizes = {self._goal, SMALLEST}
        if self._missed and self._missed <= self._goal:
            sizes |= {self._passed, self._missed, (self._passed + self._missed) // 2}
        self._sent, self._sent_at, self._largest = sorted(sizes, reverse=True), now, 0
        self._rounds += 1
        return self._sent

    def heard(self, size: int) -> None:
        if size not in self._sent:
            return
        self._largest = max(self._largest, size)
        if size == SMALLEST:
            self._end_round()

    def _end_round(self) -> None:
        passed = self._largest
        missed = min((size for size in self._sent if size > passed), default=None)
        same = (passed, missed) == (self._passed, self._missed)
        self._agreeing = self._agreeing + 1 if same and missed == passed + 1 else 0
        self._passed, self._missed, self._sent = passed, missed, []
        if not missed or self._agreeing >= self._sure_after:
            self.limit, self.under_way = passed if missed else None, False
