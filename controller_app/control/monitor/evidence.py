"""The history that is planned with. It is sent packed, and is unpacked in the planner's process."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from controller_app.availability.ahw import Ahw, History, without_joint_outages
from controller_app.availability.intervals import Interval, complement, intersection, union
from controller_app.availability.packed import Packed, to_ahw
from controller_app.errors import InputError
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology


@dataclass(frozen=True, eq=False)
class RecordedHistory(Mapping[str, Ahw]):
    """What was seen, with the log of `--history`, and without the risks that were repaired."""

    seen: Mapping[str, Packed]
    imported: History
    repairs: Sequence[tuple[list[str], float]]
    topology: Topology
    window: Interval

    @property
    def spans(self) -> int:
        imported = (len(ahw.stable) + len(ahw.failed) for ahw in self.imported.values())
        return sum(map(len, self.seen.values())) + sum(imported)

    def __getitem__(self, link: str) -> Ahw:
        return self._ahws[link]

    def __iter__(self) -> Iterator[str]:
        return iter(self._ahws)

    def __len__(self) -> int:
        return len(self._ahws)

    @cached_property
    def _ahws(self) -> History:
        """Where both the log and the controller know a moment, a failure in either counts."""
        window = self.window
        merged = {link: to_ahw(spans, window) for link, spans in self.seen.items()}
        for name, link in matched(self.imported, self.topology).items():
            seen, logged = merged.get(link, Ahw()), self.imported[name].during(window)
            failed = union(seen.failed, logged.failed)
            stable = intersection(union(seen.stable, logged.stable), complement(failed, window))
            merged[link] = Ahw(stable, failed)
        history: History = merged
        for links, at in self.repairs:
            history = without_joint_outages(history, links, at)
        return history


def matched(imported: History, topology: Topology) -> dict[str, str]:
    """The live link that each name in the log means, for those that have been discovered."""
    names, links = LinkNames(topology, hints=0), {}
    for name in imported:
        with suppress(InputError):
            links[name] = names.by_name(name)
    return links
