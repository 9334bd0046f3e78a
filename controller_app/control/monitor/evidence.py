"""The history that is planned with. It is put together where it is read: in the planner."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from controller_app.availability.ahw import Ahw, History, without_joint_outages
from controller_app.availability.intervals import Interval
from controller_app.availability.packed import Packed, to_ahw
from controller_app.control.monitor.imported_history import with_imported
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
        seen = {link: to_ahw(spans, self.window) for link, spans in self.seen.items()}
        history = with_imported(seen, self.imported, self.topology, self.window)
        for links, at in self.repairs:
            history = without_joint_outages(history, links, at)
        return history
