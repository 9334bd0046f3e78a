"""Operators' drains and reservations, as records that two controllers can merge.

A leader carries on without etcd, so it may hold the only copy of a change. Each subject has one
record, of its latest change. Where two controllers have different ones, the higher stamp stands.

An undoing leaves a tombstone, and only the newest tombstones are kept. That brings nothing back,
since `seen` is a version vector: a record that was seen and is no longer there has been undone.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller_app.control.state.reservation import Reservation
from controller_app.network.wiring import Part
from controller_app.routing.bandwidth.requests import Request

#: The most tombstones that are kept, and the most generations in `seen`.
TOMBSTONES, GENERATIONS = 1000, 1000
#: The generation of what formats 1 and 2 stored, which had no records.
UNRECORDED = 0

#: A link or a switch to drain, or a reservation's id.
Subject = Part | str


class Stamp(NamedTuple):
    """A change's place in the order of all: its leader's generation, and that leader's count."""

    generation: int
    serial: int


class Author(NamedTuple):
    """Who made a change: the name that the client gave, and its IP address."""

    user: str | None
    address: str | None


NOBODY = Author(None, None)


class Remark(NamedTuple):
    """When a link or switch was drained, by whom, and why."""

    at: float
    author: Author
    reason: str | None


class Record(NamedTuple):
    """The latest change to a subject. One that is not in force is a tombstone."""

    stamp: Stamp
    in_force: bool
    #: For a reservation in force: what was asked for, and the MAC addresses of its hosts.
    request: Request | None = None
    hosts: tuple[str, str] | None = None
    #: For a drain in force.
    remark: Remark | None = None


@dataclass(frozen=True)
class Records:
    """All that one controller knows of operators' changes."""

    by_subject: Mapping[Subject, Record] = field(default_factory=dict)
    #: By generation, the last serial that has been taken in.
    seen: Mapping[int, int] = field(default_factory=dict)

    @classmethod
    def of_unrecorded(
        cls, drains: Iterable[Part], reservations: Iterable[Reservation], stored_at: float
    ) -> "Records":
        """Records for a snapshot of format 1 or 2. In a merge of two such, the later wins."""
        stamp = Stamp(UNRECORDED, int(stored_at * 1000))
        found: dict[Subject, Record] = {part: Record(stamp, True) for part in drains}
        made = (each for each in reservations if not each.from_config)
        found |= {each.id: Record(stamp, True, each.request, each.hosts) for each in made}
        return cls(found, {stamp.generation: stamp.serial})

    @property
    def drains(self) -> frozenset[Part]:
        records = self.by_subject.items()
        return frozenset(k for k, record in records if record.in_force and not isinstance(k, str))

    def merged(self, other: "Records") -> "Records":
        """All changes that either knows of. The order of the two makes no difference."""
        ours, theirs = self.by_subject, other.by_subject
        kept = {k: r for k, r in ours.items() if k in theirs or not other._has_seen(r.stamp)}
        for subject, record in theirs.items():
            own = ours.get(subject)
            if own.stamp < record.stamp if own else not self._has_seen(record.stamp):
                kept[subject] = record
        later = {g: serial for g, serial in other.seen.items() if serial > self.seen.get(g, -1)}
        return _bounded(kept, {**self.seen, **later})

    def overriding(self, other: "Records", generation: int) -> "Records":
        """What is in force in these, as changes that are later than any of the other's."""
        recorder = Recorder(self.merged(other), generation)
        for subject, record in {**other.by_subject, **self.by_subject}.items():
            if record.in_force and subject in self.by_subject:
                recorder.repeat(subject, record)
            elif subject in other.by_subject and other.by_subject[subject].in_force:
                recorder.note(subject, False)
        return recorder.records

    def _has_seen(self, stamp: Stamp) -> bool:
        if stamp.generation in self.seen:
            return stamp.serial <= self.seen[stamp.generation]
        return len(self.seen) >= GENERATIONS and stamp.generation < min(self.seen)


class Recorder:
    """Stamps one leader's changes."""

    def __init__(self, records: Records, generation: int) -> None:
        #: Replaced at each change.
        self.records = records
        self._generation = generation

    def merge(self, others: Records) -> None:
        self.records = self.records.merged(others)

    def note(
        self,
        subject: Subject,
        in_force: bool,
        made: Reservation | None = None,
        remark: Remark | None = None,
    ) -> None:
        request, hosts = (made.request, made.hosts) if made else (None, None)
        self.repeat(subject, Record(Stamp(0, 0), in_force, request, hosts, remark))

    def repeat(self, subject: Subject, record: Record) -> None:
        """Make the same change anew, to this subject."""
        seen = self.records.seen
        if (latest := max(seen, default=0)) > self._generation:  # another's clock was ahead
            self._generation = latest + 1
        stamp = Stamp(self._generation, seen.get(self._generation, 0) + 1)
        record = record._replace(stamp=stamp)
        self.records = _bounded(
            {**self.records.by_subject, subject: record}, {**seen, stamp.generation: stamp.serial}
        )


def _bounded(by_subject: dict[Subject, Record], seen: dict[int, int]) -> Records:
    undone = [subject for subject, record in by_subject.items() if not record.in_force]
    for subject in sorted(undone, key=lambda each: by_subject[each].stamp)[:-TOMBSTONES]:
        del by_subject[subject]
        if UNRECORDED in seen:  # each copy in an older format stamps the same drain differently
            seen[UNRECORDED] = max(seen)
    return Records(by_subject, dict(sorted(seen.items())[-GENERATIONS:]))
