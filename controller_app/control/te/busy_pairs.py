"""Which pairs have path sets, on a network too large for all. The others use the safety net."""

from collections.abc import Collection, Mapping, Set
from math import comb, inf

from controller_app.control.state.options import Options
from controller_app.pipeline.fabric import DpidPair

#: Each ingress is asked this often what it has sent to each egress, and on a large network less
#: often, so that no more than this many counts come in a second.
SURVEY_S, COUNTS_PER_S = 2.0, 10_000
#: A pair that has carried nothing for so long gives its paths up.
IDLE_S = 600.0
#: How often the choice is made again, so that pairs which start together are planned together.
CHOICE_S = 1.0


class BusyPairs:
    """The pairs that have lately carried traffic. The first to come get the places."""

    def __init__(self) -> None:
        #: None while there is room for all pairs.
        self.chosen: frozenset[DpidPair] | None = None
        #: How many more carry traffic.
        self.left_out = 0
        self._busy_at: dict[DpidPair, float] = {}
        self._sent_bytes: dict[int, Mapping[int, int]] = {}
        self._ingresses: list[int] = []
        self._chosen_at = self._surveyed_at = -inf

    def note(self, ingress: int, sent_bytes: Mapping[int, int], now: float) -> None:
        """Take an ingress's byte counts. Its first ones show no traffic, as they may be old."""
        before, self._sent_bytes[ingress] = self._sent_bytes.get(ingress, sent_bytes), sent_bytes
        for egress, total in sent_bytes.items():
            if total and total != before.get(egress):
                self._busy_at[min(ingress, egress), max(ingress, egress)] = now

    def tick(
        self, options: Options, edges: Set[int], with_paths: Collection[DpidPair], now: float
    ) -> None:
        if comb(len(edges), 2) <= options.max_pairs or not options.settings.safety_net:
            self.chosen, self.left_out, self._sent_bytes = None, 0, {}
        elif self.chosen is None or now >= self._chosen_at + CHOICE_S:
            if self.chosen is None:  # what they carry is not yet known
                self._busy_at = dict.fromkeys(with_paths, now)
            self._busy_at = {pair: at for pair, at in self._busy_at.items() if now - at < IDLE_S}
            busy = [pair for pair in self._busy_at if pair[0] in edges and pair[1] in edges]
            if (chosen := frozenset(busy[: options.max_pairs])) != self.chosen:
                self.chosen = chosen
            self.left_out = len(busy) - len(chosen)
            self._ingresses, self._chosen_at = sorted(edges), now

    def surveys_due(self, now: float) -> set[int]:
        """The ingresses whose turn it is to be asked for their counts."""
        if self.chosen is None:
            return set()
        since, self._surveyed_at = max(self._surveyed_at, now - SURVEY_S), now
        count = len(self._ingresses)
        pace = count / max(SURVEY_S, count**2 / COUNTS_PER_S)
        return {self._ingresses[turn % count] for turn in range(int(since * pace), int(now * pace))}
