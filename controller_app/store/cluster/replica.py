"""A controller's snapshot in etcd: reading it as it changes, and writing it a part at a time.

A key is a table's name and a key of that table, and its value is the rows in JSON.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from controller_app.availability.timeline import Timeline
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import Cable
from controller_app.store import rows
from controller_app.store.cluster.outbox import WriteQueue
from controller_app.store.cluster.pieces import PieceWriter, Write, is_piece, whole

#: There once a whole snapshot has been written, and changed by each later one.
ALIVE_AT = "facts/alive_at"
#: The history can take long to write. The facts are last, so they claim no more than is stored.
_HISTORY = rows.HISTORY, "facts"
_STATE = tuple(table for table in rows.PARTS if table not in _HISTORY)


class ReplicaReader:
    """It keeps each link's timeline while that is unchanged, since a long one is slow to read."""

    def __init__(self) -> None:
        self._timelines: dict[Cable, tuple[str, Timeline]] = {}

    def snapshot_in(self, values: Mapping[str, str]) -> Snapshot:
        tables: dict[str, list[rows.Row]] = defaultdict(list)
        timelines = {}
        for name in (name for name in values if not is_piece(name)):
            table, _, key = name.partition("/")
            if table == rows.HISTORY:
                value, spans = self._timelines.get(cable := Cable.parse(key), (None, ()))
                if value != values[name]:
                    spans = tuple(rows.to_span(*row) for row in json.loads(whole(name, values)))
                timelines[cable] = values[name], spans
            elif table in rows.PARTS:
                tables[table] += [(key, *row) for row in json.loads(whole(name, values))]
        self._timelines = timelines
        history = {cable: spans for cable, (_, spans) in timelines.items()}
        return replace(rows.to_snapshot(tables), timelines=history)


class Replica:
    """Brings etcd from the snapshot that it `has`, in `values`, to the `latest`.

    The history has a queue of its own, so that a later change to anything else can pass it.
    """

    def __init__(self, prefix: str, values: Mapping[str, str], has: Snapshot) -> None:
        self.latest = self._state_of = self._history_of = has
        self._prefix, self._writer = prefix, PieceWriter(values)
        self._state, self._history = WriteQueue(prefix, self._writer.leftovers), WriteQueue(prefix)
        #: The time of the last snapshot that was written whole.
        self.written_at = 0.0
        #: The time of the last snapshot that differed from the one before in more than its time.
        self.changed_at = 0.0
        #: The last that were written whole.
        self.records = has.records

    def queues(self) -> list[WriteQueue]:
        """What is to be written, in this order."""
        latest = self.latest
        if not self._state:
            self.records = self._state_of.records
            if not self._history:
                self.written_at = self._history_of.alive_at
                self._history = self._queue(self._history_of, latest, _HISTORY)
                self._history_of = latest
            self._state, self._state_of = self._queue(self._state_of, latest, _STATE), latest
        return [self._state, self._history]

    def _queue(self, old: Snapshot, new: Snapshot, tables: Iterable[str]) -> WriteQueue:
        def writes() -> Iterator[Write]:
            for table, key, new_rows in rows.changes(old, new, tables):
                value = json.dumps(new_rows) if new_rows else None
                yield from self._writer.writes(f"{table}/{key}", value)

        return WriteQueue(self._prefix, writes())
