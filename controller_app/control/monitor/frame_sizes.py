"""Links that do not pass the hosts' largest frames, and switches that do not see a second tag.

Probes are small and have no tag, so they cross where traffic vanishes. Each link is therefore also
tried with the largest frame that it must carry. If that is lost, the largest that passes is found.
"""

from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass, field
from itertools import groupby
from math import inf

from controller_app.control.discovery.size_search import SizeSearch
from controller_app.network.components import Components
from controller_app.network.wiring import Cable, Hop

#: Each link and switch is tried this often. A large network gets no more than this many a second.
TRIAL_S, TRIALS_PER_S = 5.0, 50
#: By chance, a size is lost and the next smaller one is not in at most one round of four.
AGREEING_ROUNDS = 8


@dataclass
class _Trial:
    cable: Cable
    search: SizeSearch = field(default_factory=lambda: SizeSearch(AGREEING_ROUNDS))
    due_at: float = -inf
    #: The size that the latest trial began with, and the last one that has ended.
    goal: int = 0
    tried: int = 0


class FrameSizes:
    """Tries each direction of each link with frames of the size that is `needed`."""

    def __init__(self, is_heard: Callable[[Hop], bool]) -> None:
        """A hop is tried while its probes are heard. What is known of it stays when it is down."""
        #: In bytes, with the header and all tags.
        self.needed = 0
        #: The largest frame of each link that passes less. It is replaced at each change.
        self.narrow: dict[Cable, int] = {}
        self._trials: dict[Hop, _Trial] = {}
        self._cables: Set[Cable] = frozenset()
        self._heard = is_heard

    @property
    def busy(self) -> bool:
        """Whether a working link has yet to be tried with the size that is needed."""
        return any(t.tried != self.needed and self._heard(hop) for hop, t in self._trials.items())

    def follow(
        self, cables: Set[Cable], hops_of: Callable[[Cable], Iterable[Hop]], size: int
    ) -> None:
        """These links are to pass frames of this size."""
        if cables is not self._cables:
            hops = ((hop, cable) for cable in sorted(cables) for hop in hops_of(cable))
            self._trials = {hop: self._trials.get(hop) or _Trial(cable) for hop, cable in hops}
        self._cables, self.needed = cables, size
        narrow: dict[Cable, int] = {}
        for trial in self._trials.values():
            if (largest := trial.search.limit) and largest < size:
                narrow[trial.cable] = min(largest, narrow.get(trial.cable, size))
        self.narrow = narrow if narrow != self.narrow else self.narrow

    def tick(self, is_full: Callable[[Hop], bool], now: float) -> list[tuple[Hop, int]]:
        """The sizes of the frames to send. A full queue drops large frames too, and is spared."""
        due, every_s = list[tuple[Hop, int]](), max(TRIAL_S, len(self._trials) / TRIALS_PER_S)
        for hop, trial in self._trials.items():
            search = trial.search
            if trial.goal != self.needed or (now >= trial.due_at and not search.under_way):
                if not self._heard(hop):
                    continue
                phase_s = hash(hop.leaves) % 97 * 0.618 % 1 * every_s
                trial.goal, trial.due_at = self.needed, now + every_s - (now - phase_s) % every_s
                search.begin(self.needed)
            if search.under_way:
                if is_full(hop) or not self._heard(hop):
                    search.give_up()
                due += ((hop, size) for size in search.sizes_due(now))
                trial.tried = trial.tried if search.under_way else trial.goal
        return due

    def heard(self, hop: Hop, size: int) -> bool:
        """Returns whether a trial has ended with news."""
        if not ((trial := self._trials.get(hop)) and trial.search.under_way):
            return False
        before = trial.tried, trial.search.limit
        trial.search.heard(size)
        trial.tried = trial.tried if trial.search.under_way else trial.goal
        return before != (trial.tried, trial.search.limit)

    def avoidable(self, cables: Iterable[Cable]) -> set[Cable]:
        """Of these cables, the narrow ones whose switches are also joined by wider ones."""
        if not self.narrow:
            return set()
        joined, found = Components[int](), set()
        widest_first = sorted(cables, key=self._largest, reverse=True)
        for _, group in groupby(widest_first, key=self._largest):
            alike = [*group]
            found |= {cable for cable in alike if joined[cable.low.dpid] == joined[cable.high.dpid]}
            for cable in alike:
                joined.join(*cable.dpids)
        return found

    def _largest(self, cable: Cable) -> int:
        return self.narrow.get(cable, self.needed)


class VlanLimits:
    """Which switches see only one tag of a frame, as Open vSwitch does by default."""

    def __init__(self) -> None:
        self.too_low: frozenset[int] = frozenset()
        self._tried_at: dict[int, float] = {}

    def tick(self, dpids: Set[int], now: float) -> list[int]:
        """Of the switches that must see two, those that are to be tried now."""
        self.too_low &= dpids
        self._tried_at = {dpid: self._tried_at.get(dpid, -inf) for dpid in sorted(dpids)}
        due = [dpid for dpid, at in self._tried_at.items() if now - at >= TRIAL_S]
        self._tried_at |= dict.fromkeys(due, now)
        return due

    def note(self, dpid: int, sees_two: bool) -> None:
        self.too_low = self.too_low - {dpid} if sees_two else self.too_low | {dpid}
