"""Whether this process leads or stands by, and keeping its controller's state in the stores."""

import logging
import os
from dataclasses import replace
from typing import TYPE_CHECKING

from controller_app.control.controller import Controller
from controller_app.control.discovery.rivals import Rivals
from controller_app.control.discovery.warm_start import WARM_START_S
from controller_app.control.monitor.pauses import PAUSE_S
from controller_app.control.state.events import Announce
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.daemon.clock_check import carry_on_from, clock_problem
from controller_app.daemon.event_handler import EventHandler
from controller_app.daemon.leader import Leader
from controller_app.daemon.planner_process import PlannerProcess
from controller_app.daemon.problems import Problems
from controller_app.daemon.switches import Switches
from controller_app.errors import FatewiseError, NotLeading
from controller_app.openflow import clock
from controller_app.openflow.framework import hub
from controller_app.planning.wording import duration
from controller_app.store.sqlite import Store, Unavailable

if TYPE_CHECKING:  # its libraries are loaded only with --etcd
    from controller_app.store.cluster.election import Cluster, ElectionState

#: A standby that takes over has its switches already. They need only answer its claim.
TAKEOVER_WAIT_S = 1.0
#: How long the status tells of a store that was written anew: long enough to set off the alert.
NOTICE_S = 600.0

log = logging.getLogger(__name__)


class Leadership:
    """Makes a new `Controller` at each change of role, and a `Leader` for it if it leads.

    Without etcd it leads as soon as its store is read, and stands by while it hears a rival. A
    standby's controller never ticks, and only holds a snapshot for the API.
    """

    def __init__(
        self,
        options: Options,
        domain: str | None,
        store: Store,
        cluster: "Cluster | None",
        planner: PlannerProcess,
        announce: Announce,
        log_handler: EventHandler,
    ) -> None:
        self.leader: Leader | None = None
        self._options, self._domain, self._store, self._cluster = options, domain, store, cluster
        self.planner, self._announce, self.problems = planner, announce, Problems()
        self.log_handler = log_handler
        self.switches = Switches(self.problems, self._objection)
        #: Set when the next tick is wanted at once.
        self.due = hub.Event()
        #: What this controller last knew. None until the store is read.
        self._own: Snapshot | None = None
        self._started_at = self._followed_at = clock.now()
        #: The last leader's, while it hears a rival.
        self._rivals: Rivals | None = None
        self.controller = self._controller_with(Snapshot())
        self._start()

    @property
    def refusal(self) -> str | None:
        """Why this process takes no changes. None if it does."""
        if not self._own:
            return self.problems.text_of("store")
        if self.is_in_doubt:  # first, since etcd's thread steps down before it ends the doubt
            return "this controller does not know whether it still leads. Try again in a moment."
        if not self.leader or (self._cluster and self._is_deposed(self._cluster.election())):
            return "this is a standby. Ask the leader."
        return None

    @property
    def is_in_doubt(self) -> bool:
        """Whether the lease may have ended, as after a pause, and etcd has not yet said so."""
        return bool(self._cluster and self._cluster.is_in_doubt)

    def follow(self) -> None:
        """Before each tick: take in what the store and etcd have said, and lead or stand by."""
        self.problems.set("clock", clock_problem())
        if not self._own:
            self._start()
        elif self._cluster:
            self._follow_election(self._cluster, self._own)
            self._read_adverts(self._cluster)
            for records in self._cluster.take_handed_in() if self.leader else ():
                self.controller.take_in(records, clock.now())
        else:
            self._follow_rival(self._own)

    def tick(self) -> None:
        if self.leader:
            self.switches.look_for_stalls()
            self.leader.tick()
            if self._cluster and (domain := self.controller.domain):
                self._cluster.advertise(domain.advert)

    def reconfigure(self, options: Options) -> None:
        self._options = options
        self.controller.reconfigure(options, clock.now())

    def snapshot(self) -> Snapshot:
        """All that is to be stored. A standby's is as old as its copy."""
        if not self._own:
            raise NotLeading(self.problems.text_of("store"))
        taken = self.controller.snapshot(clock.now()) if self.leader else self._given
        return replace(taken, events=self.log_handler.events, restored_at=self._given.restored_at)

    def save(self, at_once: bool = False) -> None:
        if self.leader:
            self._keep(snapshot := self.snapshot(), at_once)
            if self._cluster:
                self._cluster.publish(snapshot, at_once)

    def is_copying(self, made_at: float) -> bool:
        """Whether a change made by then is on its way to etcd. False if etcd has failed."""
        return bool(self.leader and self._cluster and self._cluster.is_writing(made_at))

    def warning(self) -> str | None:
        """A warning for the answer to a change, if etcd lacks some of operators' changes."""
        if self._cluster and self._cluster.lacks(self.controller.recorder.records):
            return (
                "the latest drains, reservations and undoings are not yet copied to etcd. Only "
                "this controller has them, and it hands them in when it can. Keep its state folder."
            )
        return None

    def close(self) -> None:
        if self.leader:
            self.leader.end()
            self.save(at_once=True)

    def _objection(self, dpid: int) -> str | None:
        file = self._options.topology
        declared = (s.domain for s in (file.switches.values() if file else ()) if s.dpid == dpid)
        if self._domain and (other := next(declared, None)) not in (None, self._domain):
            return f"--topology has it in domain {other}"
        return None

    def _start(self) -> None:
        """Read the store, or report why not. To lead without it would undo drains."""
        try:
            self._own = carry_on_from(self._store.remembered, self.problems)
        except Unavailable as error:
            self.problems.set("store", str(error))
            return
        self.problems.set("store", None)
        self._started_at = clock.now()  # the stored history may have moved the clock
        if self._cluster:
            self._election = self._cluster.UNKNOWN
            self.controller = self._controller_with(self._own)
        else:
            self._take_charge(self._own, generation=None)

    def _follow_election(self, cluster: "Cluster", own: Snapshot) -> None:
        """Lead or stand by, as etcd says. Stand by too if a switch knows a later leader."""
        election = cluster.election()
        self.problems.set("etcd", cluster.problem)
        self.problems.set("replica", cluster.lag)
        if self.leader and self._is_deposed(election):
            log.warning("another controller may lead now: standing by")
            self._stand_by(self.leader)
            cluster.resign(self._election.generation)
        elif election is not self._election and not self.leader:
            if own.is_backup and own.restored_at <= election.snapshot.restored_at:
                own = Snapshot()  # another's has taken effect since, as when both were restored
            another_leads = not (election.leading or election.vacant)
            self.problems.set("backup", self._waiting(own) if another_leads else None)
            if own.is_backup:
                snapshot = _backup_if_leading(own, election)
            else:
                snapshot = self._joined(cluster, own, election)
            if election.leading:
                log.info("leading, with generation %d", election.generation)
                self._take_charge(snapshot.closed(), election.generation)
            else:
                self.controller = self._controller_with(snapshot)
                if not own.is_backup:
                    self._keep(snapshot, at_once=False)
                if election.generation != self._election.generation:
                    self.switches.hand_to(None, election.generation)
            self._election = election

    def _joined(self, cluster: "Cluster", own: Snapshot, election: "ElectionState") -> Snapshot:
        """What this controller and etcd know together. Records that etcd lacks are handed in."""
        followed = self._election.snapshot
        if not self._election.leading and election.snapshot.alive_at < followed.alive_at:
            own = own.joined(followed)  # etcd has lost its data
        snapshot = own.joined(election.snapshot)
        self._own = replace(own, records=snapshot.records)
        cluster.hand_in(snapshot.records, election.snapshot.records)
        return snapshot

    def _waiting(self, own: Snapshot) -> str | None:
        if not own.is_backup:
            return None
        return (
            "a restored backup is waiting, and takes effect when this controller leads. Stop the "
            f"leader. Or to drop it, stop this one and delete {self._store.path}."
        )

    def _follow_rival(self, own: Snapshot) -> None:
        now = clock.now()
        ran_s, self._followed_at = min(now - self._followed_at, PAUSE_S), now
        if self._rivals:
            self._rivals.tick(ran_s if self.switches.accepted else 0.0)
            if self._rivals.has_ended:
                log.info("the other controller's probes have stopped: taking over")
                self._rivals = None
                self.problems.set("rival", None)
                self._lead(own.without_paths(), generation=None)
        elif self.leader and (port := self.controller.rivals.found):
            self._rivals, at = (
                self.controller.rivals,
                self.controller.naming.named.name_of_port(port),
            )
            self.problems.set(
                "rival",
                f"another controller runs these switches: its probes come in at {at}. This one "
                "stays passive, and takes over when they stop. For a standby, give both --etcd.",
            )
            self._stand_by(self.leader)

    def _stand_by(self, leader: Leader) -> None:
        leader.end()
        self._own, self.leader = self.snapshot().closed(), None
        self.controller = self._controller_with(self._own)
        self.switches.hand_to(None, None, self._rivals.hear if self._rivals else None)

    def _is_deposed(self, election: "ElectionState") -> bool:
        return self.switches.deposed or election.term != self._election.term

    def _read_adverts(self, cluster: "Cluster") -> None:
        if cluster.exchange and (domain := self.controller.domain):
            # Without our own presence, etcd has lost its data. What is left there says nothing.
            if domain.name in (directory := cluster.exchange.directory).led:
                domain.hear(directory)
            self.problems.set("adverts", cluster.exchange.problem)

    def _take_charge(self, snapshot: Snapshot, generation: int | None) -> None:
        age = duration(max(clock.now() - snapshot.alive_at, 0))
        if snapshot.is_backup:
            log.warning("the state is restored from a backup that is %s old", age)
            snapshot = replace(snapshot.without_forwarding(), restored_at=clock.now())
        elif snapshot.alive_at:
            log.warning("no controller was in charge for the last %s", age)
        self._lead(snapshot, generation)

    def _lead(self, snapshot: Snapshot, generation: int | None) -> None:
        self.controller = self._controller_with(snapshot, generation)
        self.switches.hand_to(self.controller, generation)
        serving = self.switches.serving
        self.leader = Leader(self.controller, serving, self.planner, self.save, self.due.set)

    def _controller_with(self, snapshot: Snapshot, generation: int | None = None) -> Controller:
        self._given = snapshot
        self.log_handler.take_in(snapshot.events)
        now, exchange = clock.now(), self._cluster and self._cluster.exchange
        wait_s = max(self._started_at + WARM_START_S - now, TAKEOVER_WAIT_S)
        key = (exchange and exchange.secret) or os.urandom(32)
        options, domain, announce = self._options, self._domain, self._announce
        return Controller(options, snapshot, now, key, wait_s, domain, announce, generation)

    def _keep(self, snapshot: Snapshot, at_once: bool) -> None:
        try:
            self._store.save(snapshot, at_once)
        except FatewiseError as error:
            self.problems.set("store", str(error))
        else:
            self.problems.set("store", None)
            if notice := self._store.take_notice():
                self.problems.set("rewritten", None)
                self.problems.set("rewritten", notice, until=clock.now() + NOTICE_S)


def _backup_if_leading(backup: Snapshot, election: "ElectionState") -> Snapshot:
    """A backup replaces what etcd has, and so must wait until this controller leads."""
    if not election.leading:
        return election.snapshot
    others, generation = election.snapshot.all_records, election.generation or 0
    return replace(backup, records=backup.all_records.overriding(others, generation))
