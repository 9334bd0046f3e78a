"""The running process: its sockets and stores, its signals, and the loop."""

import logging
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
from controller_app.control.controller import TICK_S
from controller_app.control.operations import Operations
from controller_app.control.state.events import Announce
from controller_app.control.state.problems import Problems
from controller_app.control.view import View
from controller_app.daemon.config import Config, OptionNames
from controller_app.daemon.leadership import Leadership
from controller_app.daemon.planner_process import PlannerProcess
from controller_app.daemon.runtime import Runtime
from controller_app.daemon.switches import Switches
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import clock, framework
from controller_app.openflow.connection import serve_switch, tls_context
from controller_app.openflow.framework import hub
from controller_app.store.sqlite import Store
from controller_app.web.api import create_api
from controller_app.web.backend import Backend
from controller_app.web.recent_log import RecentLog

#: How long the API waits for etcd to have what it is about to show.
REPLICATION_S = 1.0

log = logging.getLogger(__name__)


class Service:
    """Making one takes its ports and its state folder. `run` gives them back when it ends."""

    def __init__(
        self, config: Config, reload: Callable[[], Config], announce: Announce, names: OptionNames
    ) -> None:
        self._config, self._load_config, startup = config, reload, config.startup
        self._problems, self._log, self._due = Problems(), RecentLog(), hub.Event()
        self._running, self._hung_up = True, False
        self.switches = Switches(self._problems, self._objection)
        ours = logging.getLogger("controller_app")
        ours.addHandler(self._log)
        ours.setLevel(min(logging.INFO, ours.getEffectiveLevel()))
        self._tls, cluster = startup.tls and tls_context(startup.tls), None
        if startup.etcd:
            from controller_app.store.cluster.election import Cluster
            from controller_app.store.cluster.etcd import Etcd

            etcd = Etcd(startup.etcd, startup.etcd_tls, startup.etcd_user)
            cluster = Cluster(etcd, startup.domain)
        with ExitStack() as stack:
            self._http = stack.enter_context(closing(_listen(startup.http, names.http)))
            self._openflow = [
                stack.enter_context(closing(_listen(address, names.listen)))
                for address in (startup.listen, *startup.also_listen)
            ]
            store = stack.enter_context(closing(Store(startup.state)))
            log.info(
                "listening for switches on %s (%s), API on http://%s, state in %s",
                " and ".join(str(Address(*server.getsockname()[:2])) for server in self._openflow),
                framework.NAME + ", TLS" * bool(self._tls),
                Address(*self._http.getsockname()[:2]),
                startup.state,
            )
            cluster = cluster and stack.enter_context(cluster)
            planner = stack.enter_context(closing(PlannerProcess()))
            runtime = Runtime(
                clock.now, hub.spawn, partial(hub.sleep, 0), planner.call, self._due.set, announce
            )
            self._leadership = Leadership(
                config.options,
                startup.domain,
                store,
                cluster,
                self.switches,
                runtime,
                self._problems,
            )
            stack.callback(self._leadership.close)
            self._resources = stack.pop_all()
        signal.signal(signal.SIGHUP, self._hang_up)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)

    def run(self) -> None:
        """Until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
        backend = Backend(
            self._view, self._operations, _wait, self._log, lambda: self._config.token
        )
        api = partial(eventlet.wsgi.server, self._http, create_api(backend), log_output=False)
        threads = [eventlet.spawn(self._accept_switches, server) for server in self._openflow]
        threads.append(eventlet.spawn(api, log=_quiet()))
        with self._resources as resources:
            for thread in threads[:-1]:  # the API's would wait for its clients
                resources.callback(thread.kill)
            while self._running:
                if self._hung_up:
                    self._reload()
                self._leadership.tick()
                self._due.wait(TICK_S)
                self._due.clear()
                if any(thread.dead for thread in threads):
                    raise FatewiseError("a part of the controller has failed; see above.")
        log.info("stopped")

    def serve_switch(self, connection: Any, address: Any) -> None:
        refuse = partial(self.switches.refuse, f"a switch at {address[0]}")
        serve_switch(connection, address, self._tls, refuse)

    def _objection(self, dpid: int) -> str | None:
        domain, file = self._config.startup.domain, self._config.options.topology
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
            new, startup = self._load_config(), self._config.startup
            if not (new.token or startup.http.is_loopback):
                raise InputError(f"the API is on {startup.http}, so it needs a token.")
        except InputError as error:
            self._problems.report("config", f"not reloaded, and running as before: {error}")
            return
        self._config = replace(new, startup=startup)
        self._leadership.reconfigure(new.options)
        log.info("reloaded the configuration")
        changed = " or ".join(k for k, v in vars(startup).items() if vars(new.startup)[k] != v)
        self._problems.set("config", changed and f"a change to {changed} needs a restart.")

    def _view(self) -> View:
        """All that it shows is stored first, so that none is ever forgotten."""
        leadership, asked_at = self._leadership, clock.now()
        leadership.save(at_once=True)
        _wait(partial(leadership.is_replicated, asked_at), REPLICATION_S)
        now, leading = clock.now(), bool(leadership.leader)
        switches = self.switches.serving if leading else self.switches.accepted
        facts = {dpid: switch.facts for dpid, switch in switches.items()}
        return View(leadership.controller, now, leading, facts, self._problems.listed(now))

    def _operations(self) -> Operations | None:
        leadership = self._leadership
        return Operations(leadership.controller, clock.now) if leadership.leader else None

    def _accept_switches(self, server: Any) -> None:
        while True:
            try:
                hub.spawn(self.serve_switch, *server.accept())
            except OSError as error:
                log.error("cannot accept a switch: %s", error.strerror)
                hub.sleep(1)


def _wait(condition: Callable[[], bool], seconds: float) -> None:
    deadline = clock.now() + seconds
    while not condition():
        hub.sleep(0.01 if seconds else 0)
        if clock.now() >= deadline:
            return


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
