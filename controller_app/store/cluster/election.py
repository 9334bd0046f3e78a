"""Controllers that share an etcd: which of them leads, and the leader's snapshot for the others.

The leader is whoever holds the key `leader`, under a lease. Its value is the *generation*, which
rises with each leader. The generation fences a former leader twice over: etcd takes writes only
while that key is unchanged, and a switch obeys only the highest generation that it has seen. So a
leader that cannot reach etcd may safely carry on until a switch tells it otherwise.

A domain's controllers also exchange adverts with the other domains. Its snapshot names its inner
switches, so that is written to etcd only once a standby has asked for it.

All this runs in a thread of its own, so that neither etcd nor the controller waits for the other.
"""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from controller_app.control.domains.adverts import Advert
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError
from controller_app.store import rows
from controller_app.store.cluster.advert_exchange import PUBLISHED, AdvertExchange
from controller_app.store.cluster.etcd import Etcd, Unreachable
from controller_app.store.cluster.replica import Mirror, Replica, snapshot_in

LEASE_S = 3
RENEW_S = 0.5
POLL_S = 0.2
#: Other domains' news is looked for more often, since traffic may be waiting for it.
NEWS_S = 0.1
#: A controller is a standby once it has waited longer than a dead leader's lease can last.
STANDBY_AFTER_S = LEASE_S + 2
#: How often "still watching" is written. Each write takes room in etcd until it is compacted.
HEARTBEAT_S = 2.0
#: A leader whose ticks have stopped for this long lets its lease go.
HUNG_S = 10.0


@dataclass(frozen=True)
class ElectionState:
    """Who leads, as etcd last said."""

    leading: bool = False
    #: The latest leader's.
    generation: int | None = None
    #: What etcd holds; for a leader, what it held at the election.
    snapshot: Snapshot = field(default_factory=Snapshot)

    @property
    def term(self) -> int | None:
        return self.generation if self.leading else None


class Cluster:
    """A context manager. It takes part from entry to exit, and hands over at once on exit."""

    #: The election before etcd has been heard.
    UNKNOWN = ElectionState()

    def __init__(self, etcd: Etcd, domain: str | None = None) -> None:
        self.problem: str | None = None
        self.exchange = AdvertExchange(domain) if domain else None
        self._etcd = etcd
        self._prefix = f"/fatewise/domains/{domain}/" if domain else "/fatewise/default/"
        self._election = self.UNKNOWN
        self._own, self._published = Mirror(etcd, self._prefix), Mirror(etcd, PUBLISHED)
        #: The advert to publish, and the last that was.
        self._advert: Advert | None = None
        self._advertised: Advert | None = None
        self._replicating = False
        self._following_since = time.monotonic()
        self._lease = 0
        self._renewed_at = self._asked_at = time.monotonic()
        self._resigned: int | None = None
        self._replica = Replica(Snapshot())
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

    def election(self) -> ElectionState:
        self._asked_at = time.monotonic()
        return self._election

    def publish(self, snapshot: Snapshot, at_once: bool) -> None:
        latest = self._replica.latest
        if at_once or snapshot.alive_at - latest.alive_at > HEARTBEAT_S or snapshot != latest:
            self._replica.latest = snapshot
            self._wake.set()

    def advertise(self, advert: Advert | None) -> None:
        if advert is not self._advert:
            self._advert = advert
            self._wake.set()

    def behind(self, now: float) -> bool:
        """Whether what was published at `now` is still on its way, and can be expected."""
        writing = self._election.leading and self._replicating and not self.problem
        return writing and self._replica.written_at < now

    def resign(self, generation: int | None) -> None:
        self._resigned = generation
        self._wake.set()

    def _run(self) -> None:
        while self._running:
            self._wake.clear()
            try:
                self._lead() if self._election.leading else self._follow()
                self._read_adverts()
                self.problem = None
            except Unreachable as error:
                self.problem = f"{error}. Traffic flows, but no standby can follow or take over."
            except FatewiseError as error:
                self.problem = str(error)
            except rows.DAMAGED as error:
                self.problem = f"etcd: what is under {self._prefix} cannot be read: {error!r}."
            if self.problem:
                self._following_since = time.monotonic()
                time.sleep(POLL_S)
            elif not (self._election.leading and self._replica.writes):
                self._wake.wait(NEWS_S if self.exchange else POLL_S)
        with suppress(Unreachable):
            if self._election.leading:
                self._write()
                self._etcd.revoke(self._lease)

    def _follow(self) -> None:
        if self._catch_up():
            self._election = ElectionState(False, self._generation(), snapshot_in(self._own.values))
        if "leader" in self._own.values:
            waited_s = time.monotonic() - self._following_since
            if self.exchange and waited_s > STANDBY_AFTER_S and "standby" not in self._own.values:
                self._etcd.claim({f"{self._prefix}standby": "yes"}, lease=0, more={})
        elif time.monotonic() - self._asked_at <= HUNG_S:
            self._stand_for_election()

    def _stand_for_election(self) -> None:
        # By the clock, so that it rises even if etcd has lost all that it held.
        generation = max((self._generation() or 0) + 1, int(time.time() * 1000))
        self._lease = self._etcd.grant(LEASE_S)
        facts = {"generation": str(generation), "version": str(rows.VERSION)}
        held = {f"{self._prefix}leader": str(generation)}
        if self.exchange:
            self.exchange.join(self._etcd)
            held[self.exchange.presence] = "yes"
        if not self._etcd.claim(held, self._lease, self._prefixed(facts)):
            return
        self._catch_up()
        self._read_adverts()
        self._advert = self._advertised = None
        self._replicating = not self.exchange or "standby" in self._own.values
        self._replica, self._renewed_at = Replica(snapshot_in(self._own.values)), time.monotonic()
        self._election = ElectionState(True, generation, self._replica.latest)

    def _lead(self) -> None:
        hung = time.monotonic() - self._asked_at > HUNG_S
        erased = self.exchange and not self.exchange.is_present
        if self._resigned == self._election.generation or hung or erased:
            self._step_down()
            self._etcd.revoke(self._lease)
            return
        if time.monotonic() - self._renewed_at > RENEW_S:
            if not self._etcd.renew(self._lease):
                self._step_down()
                return
            self._renewed_at = time.monotonic()
            if not self._replicating:
                self._catch_up()
                self._replicating = "standby" in self._own.values
        self._write()

    def _step_down(self) -> None:
        self._election, self._own = ElectionState(), Mirror(self._etcd, self._prefix)
        self._following_since = time.monotonic()

    def _write(self) -> None:
        advert, generation = self._advert, self._election.generation or 0
        if self.exchange and advert and advert is not self._advertised:
            for key, value in self.exchange.updates(self._advertised, advert, generation).items():
                if not self._write_as_leader({key: value}):
                    return
            self._advertised = advert
        if self._replicating:
            self._replica.write_some(lambda some: self._write_as_leader(self._prefixed(some)))

    def _write_as_leader(self, writes: Mapping[str, str | None]) -> bool:
        leader, generation = f"{self._prefix}leader", str(self._election.generation)
        if not (written := self._etcd.write_while(leader, generation, writes)):
            self._step_down()
        return written

    def _read_adverts(self) -> None:
        if self.exchange and (changed := self._published.catch_up()) is not None:
            self.exchange.read(self._published.values, changed)

    def _catch_up(self) -> bool:
        """Whether anything has changed."""
        changed = self._own.catch_up() is not None
        version = int(self._own.values.get("version", rows.VERSION))
        rows.check_version(version, f"etcd, {self._prefix}")
        return changed

    def _generation(self) -> int | None:
        return int(self._own.values["generation"]) if "generation" in self._own.values else None

    def _prefixed(self, values: Mapping[str, str | None]) -> dict[str, str | None]:
        return {self._prefix + key: value for key, value in values.items()}
