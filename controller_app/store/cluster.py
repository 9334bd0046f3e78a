"""Controllers that share an etcd: which of them leads, and the leader's memory for the others.

The leader is whoever holds the key `leader`, under a lease. Its value is the *generation*, which
rises with each leader. The generation fences a former leader twice over: etcd takes writes only
while that key is unchanged, and a switch obeys only the highest generation that it has seen. So a
leader that cannot reach etcd may safely carry on until a switch tells it otherwise.

All this runs in a thread of its own, so that neither etcd nor the controller waits for the other.
"""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING

from controller_app.control.memory import Memory
from controller_app.errors import FatewiseError
from controller_app.store import rows

if TYPE_CHECKING:  # its libraries are loaded only with --etcd
    from controller_app.store.etcd import Etcd

LEASE_S = 3
RENEW_S = 0.5
POLL_S = 0.2
#: How often "still watching" is written. Each write takes room in etcd until it is compacted.
HEARTBEAT_S = 2.0
#: A leader whose ticks have stopped for this long lets its lease go.
HUNG_S = 10.0
#: etcd takes at most 128 writes and 1.5 MB in a transaction.
WRITES_AT_ONCE, BYTES_AT_ONCE = 100, 500_000


class Unreachable(FatewiseError):
    """A request to etcd has failed."""


@dataclass(frozen=True)
class Standing:
    leading: bool = False
    #: The latest leader's.
    generation: int | None = None
    #: What etcd holds; for a leader, what it held at the election.
    memory: Memory = field(default_factory=Memory)

    @property
    def term(self) -> int | None:
        return self.generation if self.leading else None


class Cluster:
    """A context manager. It takes part from entry to exit, and hands over at once on exit."""

    def __init__(self, etcd: "Etcd", name: str = "default") -> None:
        self.problem: str | None = None
        self._etcd, self._prefix = etcd, f"/fatewise/{name}/"
        self._standing = Standing()
        self._values: dict[str, str] = {}
        self._revision = 0
        self._lease = 0
        self._renewed_at = self._asked_at = time.monotonic()
        self._resigned: int | None = None
        #: The memory to write, the one whose writes are queued, and the time of the last written.
        self._latest = self._queued = Memory()
        self._written_at = 0.0
        self._writes: dict[str, str | None] = {}
        self._wake = threading.Event()
        self._running = True
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> "Cluster":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        self._wake.set()
        self._thread.join(timeout=LEASE_S)

    def standing(self) -> Standing:
        self._asked_at = time.monotonic()
        return self._standing

    def publish(self, memory: Memory, at_once: bool) -> None:
        latest = self._latest
        if at_once or memory.alive_at - latest.alive_at > HEARTBEAT_S or memory != latest:
            self._latest = memory
            self._wake.set()

    def behind(self, now: float) -> bool:
        """Whether what was published at `now` is still on its way, and can be expected."""
        return self._standing.leading and not self.problem and self._written_at < now

    def resign(self, generation: int | None) -> None:
        self._resigned = generation
        self._wake.set()

    def _run(self) -> None:
        while self._running:
            self._wake.clear()
            try:
                self._lead() if self._standing.leading else self._follow()
                self.problem = None
            except Unreachable as error:
                self.problem = f"{error}. Traffic flows, but no standby can follow or take over."
            except FatewiseError as error:
                self.problem = str(error)
            except rows.DAMAGED as error:
                self.problem = f"etcd: what is under {self._prefix} cannot be read: {error!r}."
            if self.problem:
                time.sleep(POLL_S)
            elif not self._writes:
                self._wake.wait(POLL_S)
        with suppress(Unreachable):
            if self._standing.leading:
                self._write()
                self._etcd.revoke(self._lease)

    def _follow(self) -> None:
        if self._catch_up():
            self._standing = Standing(False, self._generation(), self._memory())
        if "leader" in self._values or time.monotonic() - self._asked_at > HUNG_S:
            return
        # By the clock, so that it rises even if etcd has lost all that it held.
        generation = max((self._generation() or 0) + 1, int(time.time() * 1000))
        self._lease = self._etcd.grant(LEASE_S)
        facts = {"generation": str(generation), "version": str(rows.VERSION)}
        key = f"{self._prefix}leader"
        if not self._etcd.claim(key, str(generation), self._lease, self._prefixed(facts)):
            return
        self._catch_up()
        self._latest = self._queued = self._memory()
        self._writes, self._renewed_at = {}, time.monotonic()
        self._standing = Standing(True, generation, self._latest)

    def _lead(self) -> None:
        if (
            self._resigned == self._standing.generation
            or time.monotonic() - self._asked_at > HUNG_S
        ):
            self._step_down()
            self._etcd.revoke(self._lease)
            return
        if time.monotonic() - self._renewed_at > RENEW_S:
            if not self._etcd.renew(self._lease):
                self._step_down()
                return
            self._renewed_at = time.monotonic()
        self._write()

    def _step_down(self) -> None:
        self._standing, self._values, self._revision, self._writes = Standing(), {}, 0, {}

    def _write(self) -> None:
        if not self._writes:
            latest = self._latest
            self._writes = {
                f"{table}/{key}": json.dumps(new) if new else None
                for table, key, new in rows.changes(self._queued, latest)
            }
            self._queued = latest
        some = dict(islice(self._writes.items(), WRITES_AT_ONCE))
        while len(some) > 1 and sum(len(value or "") for value in some.values()) > BYTES_AT_ONCE:
            some.popitem()
        leader, generation = f"{self._prefix}leader", str(self._standing.generation)
        if some and not self._etcd.write_while(leader, generation, self._prefixed(some)):
            self._step_down()
            return
        for key in some:
            del self._writes[key]
        if not self._writes:
            self._written_at = self._queued.alive_at

    def _catch_up(self) -> bool:
        """Whether anything has changed. A deletion shows only in the count of keys."""
        listing = self._etcd.listing(self._prefix, after=self._revision)
        values = self._values | listing.values
        if listing.count_of_keys != len(values) or listing.revision < self._revision:
            listing = self._etcd.listing(self._prefix, after=0)
            values = listing.values
        rows.check_version(int(values.get("version", rows.VERSION)), f"etcd, {self._prefix}")
        changed, self._values, self._revision = values != self._values, values, listing.revision
        return changed

    def _generation(self) -> int | None:
        return int(self._values["generation"]) if "generation" in self._values else None

    def _memory(self) -> Memory:
        tables: dict[str, list[rows.Row]] = defaultdict(list)
        for name, value in self._values.items():
            table, _, key = name.partition("/")
            if table in rows.PARTS:
                tables[table] += [(key, *row) for row in json.loads(value)]
        return rows.to_memory(tables)

    def _prefixed(self, values: Mapping[str, str | None]) -> dict[str, str | None]:
        return {self._prefix + key: value for key, value in values.items()}
