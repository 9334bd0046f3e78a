"""The running process: its sockets and stores, its signals, and the loop."""

import gc
import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import eventlet

from controller_app.control.controller import TICK_S
from controller_app.control.operations import Operations
from controller_app.control.state.events import Announce
from controller_app.control.state.problems import Problems
from controller_app.control.te import replan
from controller_app.control.view import View
from controller_app.daemon.config import Config, OptionNames
from controller_app.daemon.http_server import serve_http
from controller_app.daemon.leadership import Leadership
from controller_app.daemon.listener import Listener, Slot
from controller_app.daemon.planner_process import PlannerProcess, call_apart
from controller_app.daemon.runtime import Runtime
from controller_app.daemon.switches import Switches
from controller_app.daemon.watchdog import Watchdog
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import clock, framework
from controller_app.openflow.connection import Progress, serve_switch, tls_context
from controller_app.openflow.framework import hub
from controller_app.store.sqlite import Store
from controller_app.web.api import create_api
from controller_app.web.backend import Backend
from controller_app.web.recent_log import RecentLog

#: How long the API waits for the stores to have what it is about to show.
STORING_S = 1.0
#: How often a request that waits looks again.
POLL_S = 0.01
#: With no tick for so long, the loop has stalled.
LOOP_STALL_S = 5.0
#: The garbage collector looks at so many spans in a few milliseconds.
UNFROZEN_SPANS = 10_000
#: The other commands collect seldom, and for 100 ms at a time. The loop cannot wait for that. A
#: full collection looks at every rule, for a second on 100 switches, and finds next to nothing.
GC_THRESHOLDS = 10_000, 2, 500

T = TypeVar("T")

log = logging.getLogger(__name__)


class Service:
    """Making one takes its ports and its state folder. `run` gives them back when it ends."""

    def __init__(
        self, config: Config, reload: Callable[[], Config], announce: Announce, names: OptionNames
    ) -> None:
        self._config, self._load_config, startup = config, reload, config.startup
        self._problems, self._log, self._due = Problems(), RecentLog(), hub.Event()
        self._running, self._hung_up = True, False
        #: Set when the next tick is over.
        self._ticked = hub.Event()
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
            self._http = stack.enter_context(closing(Listener(startup.http, names.http)))
            self._openflow = [
                stack.enter_context(closing(Listener(address, names.listen)))
                for address in (startup.listen, *startup.also_listen)
            ]
            store = stack.enter_context(closing(Store(startup.state)))
            log.info(
                "listening for switches on %s (%s), API on http://%s, state in %s",
                " and ".join(str(listener.address) for listener in self._openflow),
                framework.NAME + ", TLS" * bool(self._tls),
                self._http.address,
                startup.state,
            )
            cluster = cluster and stack.enter_context(cluster)
            planner = self._planner = PlannerProcess(replan.__name__, "scipy.sparse")
            stack.callback(planner.close)
            runtime = Runtime(
                clock.now,
                hub.spawn,
                partial(hub.sleep, 0),
                planner.call,
                call_apart,
                self._due.set,
                announce,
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
        self._ticked_at, self._freeze_at_spans = clock.now(), 0
        signal.signal(signal.SIGHUP, self._hang_up)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)

    def run(self) -> None:
        """Until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
        backend = Backend(
            self._view,
            self._operations,
            _wait,
            self._log,
            lambda: self._config.token,
            lambda: [*self._stalls()],
            partial(_in_another_process, hub.Semaphore()),
            self._save,
        )
        api, watchdog = partial(serve_http, create_api(backend), self._http.socket), Watchdog()
        threads = [eventlet.spawn(each.run, self.serve_switch) for each in self._openflow]
        threads.append(eventlet.spawn(self._http.run, api))
        gc.set_threshold(*GC_THRESHOLDS)
        with self._resources as resources:
            for thread in threads:
                resources.callback(thread.kill)
            while self._running:
                if self._hung_up:
                    self._reload()
                self._freeze_history()
                self._leadership.tick()
                self._ticked.set()
                self._ticked, self._ticked_at = hub.Event(), clock.now()
                if not self._stalls():
                    watchdog.feed(self._ticked_at)
                self._due.wait(TICK_S)
                self._due.clear()
                if any(thread.dead for thread in threads):
                    raise FatewiseError("a part of the controller has failed; see above.")
        log.info("stopped")

    def serve_switch(self, connection: Any, address: Any, slot: Slot | None = None) -> None:
        """There is no slot for a switch that the framework has called."""
        refuse = partial(self.switches.refuse, f"a switch at {address[0]}")
        progress = Progress(slot.begin_work, slot.release) if slot else Progress()
        serve_switch(connection, address, self._tls, refuse, progress)

    def _freeze_history(self) -> None:
        """A full garbage collection stops the loop, so it is spared the code and a long history."""
        spans = sum(map(len, self._leadership.controller.monitor.history.timelines.values()))
        if spans >= self._freeze_at_spans:
            self._freeze_at_spans = spans + UNFROZEN_SPANS
            gc.collect()
            gc.freeze()
            gc.collect()  # the next one is put off in proportion to what this one finds alive

    def _stalls(self) -> dict[str, str]:
        leader = self._leadership.leader
        found = leader.stalls() if leader else {}
        if leader and (trouble := self._planner.trouble):
            found["planner"] = f"{trouble} The paths in force stay until it has planned again."
        if (still_s := clock.now() - self._ticked_at) > LOOP_STALL_S:
            found["loop"] = f"the main loop has stalled for {still_s:.0f} s."
        return found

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

    def _save(self) -> None:
        self._leadership.save(at_once=True)
        self._wait_until_stored()

    def _wait_until_stored(self) -> None:
        """Looks straight after each tick, which saves, before the switches change more."""
        asked_at = clock.now()
        while not self._leadership.is_stored(asked_at) and clock.now() < asked_at + STORING_S:
            self._ticked.wait(POLL_S)

    def _view(self) -> View:
        """It writes nothing, and waits for the loop to store what it shows."""
        self._wait_until_stored()
        leadership = self._leadership
        now, leading = clock.now(), bool(leadership.leader)
        switches = self.switches.serving if leading else self.switches.accepted
        facts = {dpid: switch.facts for dpid, switch in switches.items()}
        problems = [*self._stalls().values(), *self._problems.listed(now)]
        return View(leadership.controller, now, leading, facts, problems)

    def _operations(self) -> Operations | None:
        leadership = self._leadership
        return Operations(leadership.controller, clock.now) if leadership.leader else None


def _wait(condition: Callable[[], bool], seconds: float) -> None:
    deadline = clock.now() + seconds
    while not condition():
        hub.sleep(POLL_S if seconds else 0)
        if clock.now() >= deadline:
            return


def _in_another_process(turn: Any, work: Callable[[], T]) -> T:
    """One at a time, and not in the planner's, which must be free for a failure."""
    with turn:
        if (result := call_apart(work)) is None:
            raise FatewiseError("the process that was to read it has failed. See the log.")
        return result
