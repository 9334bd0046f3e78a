"""A controller's snapshot in etcd: reading it as it changes, and writing it a part at a time."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import islice

from controller_app.control.state.snapshot import Snapshot
from controller_app.store import rows
from controller_app.store.cluster.etcd import Etcd

#: etcd takes at most 128 writes and 1.5 MB in a transaction.
WRITES_AT_ONCE, BYTES_AT_ONCE = 100, 500_000


class Mirror:
    """A copy of the keys under a prefix."""

    def __init__(self, etcd: Etcd, prefix: str) -> None:
        self.values: dict[str, str] = {}
        self._etcd, self._prefix, self._revision = etcd, prefix, 0

    def catch_up(self) -> dict[str, str] | None:
        """The keys that were written, or None if nothing has changed."""
        listing = self._etcd.listing(self._prefix, after=self._revision)
        values = self.values | listing.values
        # A deletion shows only in the count of keys.
        if listing.count_of_keys != len(values) or listing.revision < self._revision:
            listing = self._etcd.listing(self._prefix, after=0)
            values = listing.values
        old, self.values, self._revision = self.values, values, listing.revision
        return None if values == old else {k: v for k, v in values.items() if old.get(k) != v}


def snapshot_in(values: Mapping[str, str]) -> Snapshot:
    tables: dict[str, list[rows.Row]] = defaultdict(list)
    for name, value in values.items():
        table, _, key = name.partition("/")
        if table in rows.PARTS:
            tables[table] += [(key, *row) for row in json.loads(value)]
    return rows.to_snapshot(tables)


class Replica:
    """Brings etcd from the snapshot that it `has` to the `latest`."""

    def __init__(self, has: Snapshot) -> None:
        self.latest = self._queued = has
        #: The time of the last snapshot that was written whole.
        self.written_at = 0.0
        self.writes: dict[str, str | None] = {}

    def write_some(self, write: Callable[[Mapping[str, str | None]], bool]) -> None:
        if not self.writes:
            latest = self.latest
            self.writes = {
                f"{table}/{key}": json.dumps(new) if new else None
                for table, key, new in rows.changes(self._queued, latest)
            }
            self._queued = latest
        some = dict(islice(self.writes.items(), WRITES_AT_ONCE))
        while len(some) > 1 and sum(len(value or "") for value in some.values()) > BYTES_AT_ONCE:
            some.popitem()
        if some and not write(some):
            return
        for key in some:
            del self.writes[key]
        if not self.writes:
            self.written_at = self._queued.alive_at
