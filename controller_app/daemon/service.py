"""The running controller: its sockets, its stores, and whether it leads or stands by."""

import logging
import os
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import eventlet
import eventlet.wsgi

from controller_app.address import Address
from controller_app.app import Fatewise
from controller_app.control.controller import TICK_S, Controller
from controller_app.control.discovery.warm_start import WARM_START_S
from controller_app.control.operations import Operations
from controller_app.control.state.problems import Problems
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.view import SwitchFacts, View
from controller_app.daemon.config import Setup, Surroundings
from controller_app.daemon.leader import Leader
from controller_app.daemon.planner_process import PlannerProcess
from controller_app.daemon.switches import Switches
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import clock, framework
from controller_app.openflow.connection import serve_switch, tls_context
from controller_app.openflow.framework import hub
from controller_app.store.cluster.advert_exchange import PUBLISHED
from controller_app.store.cluster.election import Cluster, ElectionState
from controller_app.store.sqlite import Store
from controller_app.web.api import create_api
from controller_app.web.backend import Backend
from controller_app.web.recent_log import RecentLog

KEEPALIVE_S = 2.0
KEEPALIVES_MISSED = 4
#: A standby that takes over has its switches already. They need only answer its claim.
TAKEOVER_WAIT_S = 1.0
#: How long the API waits for etcd to have what it is about to show.
REPLICATION_S = 1.0

log = logging.getLogger(__name__)


def serve(setup: Setup, reload: Callable[[], Setup]) -> None:
    """Run until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
    where, events = setup.where, RecentLog()
    logging.getLogger("controller_app").addHandler(events)
    tls = where.tls and tls_context(where.tls)
    cluster = _cluster(where) if where.etcd else None
    with ExitStack() as stack:
        http = stack.enter_context(closing(_listen(where.http, "--http")))
        openflow = stack.enter_context(closing(_listen(where.listen, "--listen")))
        store = stack.enter_context(closing(Store(where.state)))
        log.info(
            "listening for switches on %s (%s), API on http://%s, state in %s",
            Address(*openflow.getsockname()[:2]),
            framework.NAME + ", TLS" * bool(tls),
            Address(*http.getsockname()[:2]),
            where.state,
        )
        server = _Server(setup, reload, store, cluster and stack.enter_context(cluster))
        server.run(openflow, tls, http, events)
    log.info("stopped")


class _Server:
    def __init__(
        self, setup: Setup, reload: Callable[[], Setup], store: Store, cluster: Cluster | None
    ) -> None:
        self._setup, self._load_setup, self._store, self._cluster = setup, reload, store, cluster
        self._problems = Problems()
        self._switches = Switches(self._problems, self._objection)
        self._planner = PlannerProcess()
        self._started_at = clock.now()
        self._own = store.remembered  # what this controller itself last knew
        self._election = ElectionState()
        self._leader: Leader | None = None
        self._running, self._hung_up = True, False
        _start_app(self._switches)
        if cluster:
            self._controller = self._controller_with(self._own)
        else:
            self._lead(self._own, generation=None)

    def run(self, openflow: Any, tls: Any, http: Any, events: RecentLog) -> None:
        api = create_api(
            Backend(
                self._view,
                lambda: Operations(self._controller, clock.now) if self._leader else None,
                _wait,
                events,
                lambda: self._setup.token,
            )
        )
        signal.signal(signal.SIGHUP, self._hang_up)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        threads = [
            eventlet.spawn(self._accept_switches, openflow, tls),
            eventlet.spawn(
                eventlet.wsgi.server,
                http,
                api,
                log=_quiet(),
                log_output=False,
            ),
        ]
        try:
            while self._running:
                if self._hung_up:
                    self._reload()
                if self._cluster:
                    self._heed(self._cluster)
                if self._leader:
                    self._leader.tick(self._save)
                    if self._cluster and (member := self._controller.domain):
                        self._cluster.advertise(member.advert)
                    self._leader.pause()
                else:
                    hub.sleep(TICK_S)
                if any(thread.dead for thread in threads):
                    raise FatewiseError("a part of the controller has failed; see above.")
        finally:
            if self._leader:
                self._leader.end()
                self._save(at_once=True)
            self._planner.stop()

    def _objection(self, dpid: int) -> str | None:
        domain, file = self._setup.where.domain, self._setup.options.topology
        declared = (s.domain for s in (file.switches.values() if file else ()) if s.dpid == dpid)
        if domain and (other := next(declared, None)) not in (None, domain):
            return f"--topology has it in domain {other}"
        return None

    def _stop(self, *_: object) -> None:
        self._running = False

    def _hang_up(self, *_: object) -> None:
        self._hung_up = True

    def _reload(self) -> None:
        self._hung_up = False
        try:
            new, where = self._load_setup(), self._setup.where
            if not (new.token or where.http.is_loopback):
                raise InputError(f"the API is on {where.http}, so it needs a token.")
        except InputError as error:
            self._problems.report("setup", f"not reloaded, and running as before: {error}")
            return
        self._setup = replace(new, where=where)
        self._controller.reconfigure(new.options, clock.now())
        self._problems.clear("setup")
        log.info("reloaded the configuration")
        if changed := [
            name for name, value in vars(where).items() if vars(new.where)[name] != value
        ]:
            self._problems.report("setup", f"a change to {' or '.join(changed)} needs a restart.")

    def _heed(self, cluster: Cluster) -> None:
        """Lead or stand by, as etcd says. But the switches have the last word."""
        election = cluster.election()
        if problem := cluster.problem:
            self._problems.report("etcd", problem)
        else:
            self._problems.clear("etcd")
        if self._leader and (self._switches.deposed or election.term != self._election.term):
            log.warning("another controller may lead now: standing by")
            self._leader.end()
            self._own, self._leader = self._controller.snapshot(clock.now()).closed(), None
            self._controller = self._controller_with(self._own)
            self._switches.hand_to(None, generation=None)
            cluster.resign(self._election.generation)
        elif election is not self._election and not self._leader:
            snapshot = self._own.joined(election.snapshot)
            if election.leading:
                log.info("leading, with generation %d", election.generation)
                self._lead(snapshot.closed(), election.generation)
            else:
                self._controller = self._controller_with(snapshot)
                self._keep(snapshot, at_once=False)
                if election.generation != self._election.generation:
                    self._switches.hand_to(None, election.generation)
            self._election = election
        if cluster.exchange and (member := self._controller.domain):
            # Without our own presence, etcd has lost its data. What is left there says nothing.
            if member.name in (directory := cluster.exchange.directory).led:
                member.directory = directory
            if unreadable := cluster.exchange.unreadable:
                key, why = min(unreadable.items())
                self._problems.report("board", f"etcd: {PUBLISHED}{key} is ignored: {why}")
            else:
                self._problems.clear("board")

    def _lead(self, snapshot: Snapshot, generation: int | None) -> None:
        self._controller = self._controller_with(snapshot)
        self._leader = Leader(
            self._controller, generation, self._switches, self._planner, self._problems
        )

    def _controller_with(self, snapshot: Snapshot) -> Controller:
        now = clock.now()
        warm_start_s = max(self._started_at + WARM_START_S - now, TAKEOVER_WAIT_S)
        exchange, setup = self._cluster and self._cluster.exchange, self._setup
        key = (exchange and exchange.secret) or os.urandom(32)
        domain = setup.where.domain
        return Controller(setup.options, snapshot, now, key, warm_start_s, domain)

    def _view(self) -> View:
        """What the API is to show. All of it is stored first, so that none is ever forgotten."""
        now = clock.now()
        if self._leader:
            self._save(at_once=True)
            _wait(lambda: not (self._cluster and self._cluster.behind(now)), REPLICATION_S)
        switches = {
            dpid: SwitchFacts(
                c.dialect.name,
                bool(c.encoder.selection),
                c.has_bundles,
                c.has_meters,
                c.error_count,
            )
            for dpid, c in self._switches.accepted.items()
            if not self._leader or dpid in self._switches.serving
        }
        return View(
            self._controller, clock.now(), bool(self._leader), switches, self._problems.listed(now)
        )

    def _save(self, at_once: bool = False) -> None:
        snapshot = self._controller.snapshot(clock.now())
        self._keep(snapshot, at_once)
        if self._cluster:
            self._cluster.publish(snapshot, at_once)

    def _keep(self, snapshot: Snapshot, at_once: bool) -> None:
        try:
            self._store.save(snapshot, at_once)
        except FatewiseError as error:
            self._problems.report("store", str(error))
        else:
            self._problems.clear("store")

    def _accept_switches(self, server: Any, tls: Any) -> None:
        while True:
            try:
                connection, address = server.accept()
            except OSError as error:
                log.error("cannot accept a switch: %s", error.strerror)
                hub.sleep(1)
            else:
                refuse = partial(self._switches.refuse, f"a switch at {address[0]}")
                hub.spawn(serve_switch, connection, address, tls, refuse)


def _wait(condition: Callable[[], bool], seconds: float) -> None:
    deadline = clock.now() + seconds
    while not condition():
        hub.sleep(0.01 if seconds else 0)
        if clock.now() >= deadline:
            return


def _cluster(where: Surroundings) -> Cluster:
    from controller_app.store.cluster.etcd import Etcd

    return Cluster(Etcd(where.etcd, where.etcd_tls), where.domain)


def _start_app(switches: Switches) -> None:
    """The framework's handshake app is made but not started: it would listen on every address."""
    settings = framework.connections.CONF
    settings.set_override("echo_request_interval", KEEPALIVE_S)
    settings.set_override("maximum_unreplied_echo_requests", KEEPALIVES_MISSED)
    settings.set_override("socket_timeout", KEEPALIVE_S * (KEEPALIVES_MISSED + 1))
    manager = framework.app_manager.AppManager.get_instance()
    manager.instantiate(framework.handshake.OFPHandler)
    manager.instantiate(Fatewise, switches).start()


def _listen(address: Address, option: str) -> Any:
    try:
        family, *_, where = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        # Without SO_REUSEPORT, or a second controller would silently share the port.
        return eventlet.listen(where, family, backlog=1024, reuse_port=False)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FatewiseError(f"cannot listen on {address}: {cause}. Change {option}.") from None


def _quiet() -> logging.Logger:
    logger = logging.getLogger("eventlet.wsgi")
    logger.setLevel(logging.WARNING)
    return logger
