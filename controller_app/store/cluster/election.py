"""Controllers that share an etcd: which of them leads, and the leader's snapshot for the others.

The leader is whoever holds the key `leader`, under a lease. Its value is the *generation*, which
rises with each leader. The generation fences a former leader twice over: etcd takes writes only
while that key is unchanged, and a switch obeys only the highest generation that it has seen. So a
leader that cannot reach etcd may safely carry on until a switch tells it otherwise.

A domain's controllers also exchange adverts with the other domains. Its snapshot names its inner
switches, so that is written to etcd only once a standby has asked for it. A standby asks under the
leader's own lease. So if it is only waiting for a dead leader's lease to end, its request ends too.

All this runs in a thread of its own, so that neither etcd nor the controller waits for the other.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from math import inf

from controller_app.control.domains.adverts import Advert
from controller_app.control.state.records import Records
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError
from controller_app.formats.outages.writer import iso_time
from controller_app.store import rows
from controller_app.store.cluster.advert_exchange import LONGEST_PART, PUBLISHED, AdvertExchange
from controller_app.store.cluster.etcd import Etcd, Lease
from controller_app.store.cluster.gateway import EtcdError, Refused
from controller_app.store.cluster.inbox import Inbox, handing_in
from controller_app.store.cluster.mirror import Mirror
from controller_app.store.cluster.outbox import Outbox, WriteQueue
from controller_app.store.cluster.pieces import PieceWriter
from controller_app.store.cluster.replica import ALIVE_AT, Replica, ReplicaReader

LEASE_S = 3
RENEW_S = 0.5
POLL_S = 0.2
#: Other domains' news is looked for more often, since traffic may be waiting for it.
NEWS_S = 0.1
#: After a refusal, such as of a password, which costs etcd some work.
RETRY_S = 1.0
#: How often "still watching" is written. Each write takes room in etcd until it is compacted.
HEARTBEAT_S = 2.0
#: A leader whose ticks have stopped for this long lets its lease go.
HUNG_S = 10.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ElectionState:
    """Who leads, as etcd last said."""

    leading: bool = False
    #: The latest leader's.
    generation: int | None = None
    #: What etcd holds; for a leader, what it held at the election.
    snapshot: Snapshot = field(default_factory=Snapshot)
    #: Whether nobody leads, so that this controller is about to stand for election.
    vacant: bool = False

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
        #: A standby's records, while they have something that etcd lacks.
        self._to_hand_in: Records | None = None
        #: For the leader to take out: the records that standbys have handed in.
        self._handed_in: deque[Records] = deque()
        self._etcd = etcd
        self._prefix = f"/fatewise/domains/{domain}/" if domain else "/fatewise/default/"
        self._leader_key = f"{self._prefix}leader"
        self._election = self.UNKNOWN
        #: The keys that a standby's `_election` was read from.
        self._followed: Mapping[str, str] | None = None
        self._own, self._published = Mirror(etcd, self._prefix), Mirror(etcd, PUBLISHED)
        self._reader, self._outbox = ReplicaReader(), Outbox()
        self._inbox = Inbox(etcd, self._prefix)
        #: The advert to publish, and the last that was.
        self._advert: Advert | None = None
        self._advertised: Advert | None = None
        self._advert_writer, self._advert_queue = PieceWriter({}), WriteQueue(PUBLISHED)
        #: The leader's, whoever that is.
        self._lease = Lease()
        self._renewed_at = time.monotonic()
        #: When the last request for the lease that has been answered, or has failed, was sent.
        self._tried_at = -inf
        #: When the controller last asked who leads. It stands for election only while it asks.
        self._asked_at = -inf
        #: When a standby last saw a new leader or a new snapshot.
        self._heard_at = time.monotonic()
        self._resigned: int | None = None
        self._replica, self._replicating = Replica(self._prefix, {}, Snapshot()), False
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
        replica = self._replica
        if changed := snapshot != replica.latest:
            replica.changed_at = snapshot.alive_at
        if at_once or changed or snapshot.alive_at - replica.latest.alive_at > HEARTBEAT_S:
            replica.latest = snapshot
            self._wake.set()

    def take_handed_in(self) -> list[Records]:
        return [self._handed_in.popleft() for _ in range(len(self._handed_in))]

    def advertise(self, advert: Advert | None) -> None:
        if advert is not self._advert:
            self._advert = advert
            self._wake.set()

    def hand_in(self, records: Records, in_etcd: Records) -> None:
        """Offer a standby's records to the leader, for as long as they differ from etcd's."""
        self._to_hand_in = records if records != in_etcd else None

    @property
    def lag(self) -> str | None:
        """Says so if a standby has had no news for longer than a dead leader's lease can last."""
        election, silent_s = self._election, time.monotonic() - self._heard_at
        if election.leading or not self._lease.id:
            return None
        if silent_s < self._lease.seconds + 2 * HEARTBEAT_S:
            return None
        if not (alive_at := election.snapshot.alive_at):
            return "this standby is behind: it has no whole copy of the leader's state."
        return (
            f"this standby is behind: its copy of the leader's state is of {iso_time(alive_at)}. "
            "A takeover may lose what has changed since."
        )

    @property
    def is_in_doubt(self) -> bool:
        """Whether the lease may have ended unnoticed, as when this process was paused.

        It is not so while etcd is away: then the leader has asked, and carries on.
        """
        return self._election.leading and time.monotonic() - self._tried_at > self._lease.seconds

    def is_writing(self, now: float) -> bool:
        """Whether a change that was made by `now` is still on its way, and can be expected."""
        writing = self._election.leading and self._replicating and not self.problem
        return writing and self._replica.written_at < min(now, self._replica.changed_at)

    def lacks(self, records: Records) -> bool:
        """Whether a leader's records are yet to be copied. A lone domain's never are."""
        if not self._election.leading:
            return True
        return self._replicating and self._replica.records != records

    def resign(self, generation: int | None) -> None:
        self._resigned = generation
        self._wake.set()

    def _run(self) -> None:
        while self._running:
            self._wake.clear()
            try:
                self._keep_the_lead() if self._election.leading else self._follow()
                self._read_adverts()
                wrote, self.problem = self._write_some(), None
            except (FatewiseError, *rows.DAMAGED) as error:
                self.problem = self._described(error)
                time.sleep(RETRY_S if isinstance(error, Refused) else POLL_S)
            else:
                self._wake.wait(0 if wrote else NEWS_S if self.exchange else POLL_S)
        with suppress(EtcdError):
            deadline = time.monotonic() + LEASE_S / 2
            while self._write_some() and time.monotonic() < deadline:
                pass
            if self._election.leading:
                self._etcd.revoke(self._lease)

    def _described(self, error: Exception) -> str:
        if isinstance(error, EtcdError):
            return f"{error}. Traffic flows, but no standby can follow or take over."
        if isinstance(error, FatewiseError):
            return str(error)
        return f"etcd: what is under {self._prefix} cannot be read: {error!r}."

    def _follow(self) -> None:
        old, values = self._election, self._catch_up()
        if values is not self._followed:
            snapshot = self._reader.snapshot_in(values)
            new = ElectionState(False, self._generation(), snapshot, vacant="leader" not in values)
            if new.generation != old.generation:
                self._lease = self._etcd.lease_of(self._leader_key) or self._lease
            if (new.generation, new.snapshot.alive_at) != (old.generation, old.snapshot.alive_at):
                self._heard_at = time.monotonic()
            self._election, self._followed = new, values
        if "leader" not in values:
            if time.monotonic() - self._asked_at <= HUNG_S:
                self._stand_for_election()
        elif not self._is_replica_wanted():
            request = self._prefixed({"standby": "yes"})
            self._etcd.write_while(self._leader_key, values["leader"], request, self._lease)
        elif (records := self._to_hand_in) and self._election.snapshot.records.seen:
            self._hand_in(records, values)

    def _hand_in(self, records: Records, values: Mapping[str, str]) -> None:
        """Only to a leader that keeps records in etcd. Else they would tell a domain's inside."""
        write = partial(
            self._etcd.write_while, self._leader_key, values["leader"], lease=self._lease
        )
        queue = handing_in(records, self._prefix, there=values)
        while queue:
            self._outbox.send_some([queue], write)

    def _stand_for_election(self) -> None:
        # By the clock, so that it rises even if etcd has lost all that it held.
        generation = max((self._generation() or 0) + 1, int(time.time() * 1000))
        self._tried_at, lease = time.monotonic(), self._etcd.grant(LEASE_S)
        facts = {"generation": str(generation), "version": str(rows.VERSION)}
        held = {self._leader_key: str(generation)}
        if self.exchange:
            self.exchange.join(self._etcd)
            held[self.exchange.presence] = "yes"
        if not self._etcd.claim(held, lease, self._prefixed(facts)):
            return
        values = self._catch_up()
        self._read_adverts()
        if lag := self.lag:
            log.warning("taking over, although %s", lag)
        if lease.seconds > LEASE_S:
            log.info("etcd grants a lease of %d s, so a takeover takes that long", lease.seconds)
        if self.exchange:
            own = f"{self.exchange.domain}/"
            published = {k: v for k, v in self._published.values.items() if k.startswith(own)}
            self._advert_writer = PieceWriter(published, LONGEST_PART)
            self._advert_queue = WriteQueue(PUBLISHED, self._advert_writer.leftovers)
            self._advert = self._advertised = None
        self._replica = Replica(self._prefix, values, self._reader.snapshot_in(values))
        self._replicating, self._inbox = self._is_replica_wanted(), Inbox(self._etcd, self._prefix)
        self._lease, self._renewed_at = lease, -inf
        self._election = ElectionState(True, generation, self._replica.latest)

    def _keep_the_lead(self) -> None:
        hung = time.monotonic() - self._asked_at > HUNG_S
        erased = self.exchange and not self.exchange.is_present
        if self._resigned == self._election.generation or hung or erased:
            self._step_down()
            self._etcd.revoke(self._lease)
        elif time.monotonic() - self._renewed_at > RENEW_S:
            sent_at = time.monotonic()
            try:
                if not self._etcd.renew(self._lease):
                    self._step_down()
                    return
            finally:
                self._tried_at = sent_at
            self._renewed_at = time.monotonic()
            if self._replicating:
                self._handed_in.extend(self._inbox.read())
            else:
                self._catch_up()
                self._replicating = self._is_replica_wanted()

    def _is_replica_wanted(self) -> bool:
        """A replica that is there is kept up, so that no later leader starts from a stale one."""
        return not self.exchange or bool(self._own.values.keys() & {"standby", ALIVE_AT})

    def _step_down(self) -> None:
        self._heard_at = time.monotonic()
        self._election, self._own = ElectionState(), Mirror(self._etcd, self._prefix)

    def _write_some(self) -> bool:
        """Whether there was anything to write."""
        if not self._election.leading:
            return False
        queues = [self._advert_writes(), *(self._replica.queues() if self._replicating else ())]
        if waiting := any(queues):
            self._outbox.send_some(queues, self._write_as_leader)
        return waiting

    def _advert_writes(self) -> WriteQueue:
        advert, generation = self._advert, self._election.generation or 0
        if self.exchange and advert and advert is not self._advertised and not self._advert_queue:
            parts = self.exchange.updates(self._advertised, advert, generation)
            writes = [
                write for part in parts.items() for write in self._advert_writer.writes(*part)
            ]
            self._advert_queue, self._advertised = WriteQueue(PUBLISHED, writes), advert
        return self._advert_queue

    def _write_as_leader(self, writes: Mapping[str, str | None]) -> None:
        if not self._etcd.write_while(self._leader_key, str(self._election.generation), writes):
            self._step_down()

    def _read_adverts(self) -> None:
        if self.exchange and (changed := self._published.catch_up()) is not None:
            self.exchange.read(self._published.values, changed)

    def _catch_up(self) -> Mapping[str, str]:
        """The same object as before, if nothing has changed."""
        self._own.catch_up()
        version = int(self._own.values.get("version", rows.VERSION))
        rows.check_version(version, f"etcd, {self._prefix}")
        return self._own.values

    def _generation(self) -> int | None:
        return int(self._own.values["generation"]) if "generation" in self._own.values else None

    def _prefixed(self, values: Mapping[str, str | None]) -> dict[str, str | None]:
        return {self._prefix + key: value for key, value in values.items()}
