"""The running process: its sockets and stores, its signals, and the loop."""

import gc
import logging
import os
import signal
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import eventlet

from controller_app.control.state.events import Announce
from controller_app.control.te import replan
from controller_app.daemon.config import Config, OptionNames
from controller_app.daemon.event_handler import EventHandler
from controller_app.daemon.http_server import serve_http
from controller_app.daemon.instance import Instance
from controller_app.daemon.leadership import Leadership
from controller_app.daemon.listener import Listener, Slot
from controller_app.daemon.planner_process import PlannerProcess
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import clock, framework
from controller_app.openflow.connection import Progress, serve_switch, tls_context
from controller_app.store.sqlite import Store
from controller_app.web.api import create_api

#: The history is frozen again once it has grown by so many spans: a few milliseconds of collecting.
UNFROZEN_SPANS = 10_000
#: The other commands collect seldom, and for 100 ms at a time. The loop cannot wait for that. A
#: full collection looks at every rule, for a second on 100 switches, and finds next to nothing.
GC_THRESHOLDS = 10_000, 2, 500
#: How often systemd's watchdog is fed, unless its limit is shorter than four of these.
FEED_S = 1.0

log = logging.getLogger(__name__)


class Service:
    """The controller's process. It holds its ports and its state folder until `run` ends."""

    def __init__(
        self, config: Config, reload: Callable[[], Config], announce: Announce, names: OptionNames
    ) -> None:
        self._config, self._load_config, startup = config, reload, config.startup
        self._running, self._hung_up = True, False
        ours = logging.getLogger("controller_app")
        ours.addHandler(log_handler := EventHandler())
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
            real_thread = eventlet.patcher.original("threading").Thread
            store = stack.enter_context(closing(Store(startup.state, real_thread)))
            log.info(
                "listening for switches on %s (%s), API on http://%s, state in %s",
                " and ".join(str(listener.address) for listener in self._openflow),
                framework.NAME + ", TLS" * bool(self._tls),
                self._http.address,
                startup.state,
            )
            cluster = cluster and stack.enter_context(cluster)
            planner = PlannerProcess(replan.__name__, "scipy.sparse")
            stack.callback(planner.close)
            self._leadership = Leadership(
                config.options, startup.domain, store, cluster, planner, announce, log_handler
            )
            stack.callback(self._leadership.close)
            self._resources = stack.pop_all()
        self.switches, self._freeze_at_spans = self._leadership.switches, 0
        signal.signal(signal.SIGHUP, self._hang_up)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)

    def run(self) -> None:
        """Loop until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
        instance = Instance(self._leadership)
        listen = [f"{'ssl' if self._tls else 'tcp'}:{each.address}" for each in self._openflow]
        backend = instance.backend(lambda: self._config.token, listen)
        api, watchdog = partial(serve_http, create_api(backend), self._http.socket), _Watchdog()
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
                instance.tick()
                if not instance.stalls():
                    watchdog.feed(clock.now())
                instance.wait_for_next_tick()
                if any(thread.dead for thread in threads):
                    raise FatewiseError("a part of the controller has failed; see above.")
            log.info("stopped")  # before the last save, which keeps it

    def serve_switch(self, connection: Any, address: Any, slot: Slot | None = None) -> None:
        """Serve one connection until it ends. One that the framework has opened has no slot."""
        refuse = partial(self.switches.refuse, f"a switch at {address[0]}")
        progress = Progress(slot.begin_work, slot.release) if slot else Progress()
        serve_switch(connection, address, self._tls, refuse, progress)

    def _freeze_history(self) -> None:
        """Hide the code and the history from full garbage collections, which stop the loop."""
        history = self._leadership.controller.monitor.history
        spans = sum(map(len, history.timelines.values()))
        if spans >= self._freeze_at_spans:
            self._freeze_at_spans = spans + UNFROZEN_SPANS
            gc.collect(1 if self._leadership.leader else 2)  # a leader has all the rules
            gc.freeze()
            gc.collect()  # the next one is put off in proportion to what this one finds alive

    def _stop(self, *_: object) -> None:
        self._running = False

    def _hang_up(self, *_: object) -> None:
        self._hung_up = True

    def _reload(self) -> None:
        self._hung_up, problems = False, self._leadership.problems
        try:
            new, startup = self._load_config(), self._config.startup
            if not (new.token or startup.http.is_loopback):
                raise InputError(f"the API is on {startup.http}, so it needs a token.")
        except InputError as error:
            problems.set("config", f"not reloaded, and running as before: {error}")
            return
        self._config = replace(new, startup=startup)
        self._leadership.reconfigure(new.options)
        log.info("reloaded the configuration")
        changed = " or ".join(k for k, v in vars(startup).items() if vars(new.startup)[k] != v)
        problems.set("config", changed and f"a change to {changed} needs a restart.")


class _Watchdog:
    """Tells systemd that this process is well, if systemd has asked for that. See sd_notify(3)."""

    def __init__(self) -> None:
        own, limit_us = str(os.getpid()), os.environ.get("WATCHDOG_USEC", "")
        asked = limit_us.isdecimal() and os.environ.get("WATCHDOG_PID", own) == own
        path = os.environ.get("NOTIFY_SOCKET", "") if asked else ""
        self._address = f"\0{path[1:]}" if path.startswith("@") else path
        self._every_s = min(FEED_S, int(limit_us) / 4e6) if asked else inf
        self._fed_at = -inf

    def feed(self, now: float) -> None:
        if self._address and now - self._fed_at >= self._every_s:
            self._fed_at = now
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.connect(self._address)
                sender.send(b"WATCHDOG=1")
