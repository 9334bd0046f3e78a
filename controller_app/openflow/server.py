"""The running controller: its sockets and its green threads."""

import ipaddress
import logging
import os
import signal
import socket
from contextlib import closing
from pathlib import Path
from typing import Any

import eventlet
import eventlet.wsgi

from controller_app.app import Fatewise
from controller_app.control.controller import TICK_S, Controller
from controller_app.control.options import Options
from controller_app.control.replan import Job
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import clock, framework
from controller_app.openflow.framework import hub
from controller_app.openflow.installer import Installer
from controller_app.openflow.planner import PlannerProcess
from controller_app.store.sqlite import Store
from controller_app.web.address import Address
from controller_app.web.api import create_api

KEEPALIVE_S = 2.0
KEEPALIVES_MISSED = 4

log = logging.getLogger(__name__)


def serve(options: Options, state: Path, listen: Address, http: Address) -> None:
    """Run until SIGINT or SIGTERM. The switches keep their rules, and go on forwarding."""
    with (
        closing(_listen(http, "--http", loopback_only=True)) as http_socket,
        closing(_listen(listen, "--listen")) as openflow_socket,
        closing(Store(state)) as store,
    ):
        server = _Server(Controller(options, store.remembered, clock.now(), os.urandom(32)), store)
        log.info(
            "listening for switches on %s (%s), API on http://%s, state in %s",
            Address(*openflow_socket.getsockname()[:2]),
            framework.NAME,
            Address(*http_socket.getsockname()[:2]),
            state,
        )
        server.run(openflow_socket, http_socket)


class _Server:
    def __init__(self, controller: Controller, store: Store) -> None:
        self._controller = controller
        self._store = store
        self._planner = PlannerProcess()
        self._app = _start_app(controller)
        self._ticked = hub.Event()
        self._fabric = controller.fabric
        self._running = True

    def run(self, openflow_socket: Any, http_socket: Any) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        api = create_api(self._controller, clock.now)
        api.before_request(self._save)  # so that no outage is shown and then forgotten
        threads = [
            eventlet.spawn(_accept_switches, openflow_socket),
            eventlet.spawn(self._install),
            eventlet.spawn(eventlet.wsgi.server, http_socket, api, log=_quiet(), log_output=False),
        ]
        try:
            while self._running:
                self._tick()
                if any(thread.dead for thread in threads):
                    raise FatewiseError("a part of the controller has failed; see above.")
                hub.sleep(TICK_S)
        finally:
            self._running = False
            self._planner.stop()
            self._save()
        log.info("stopped")

    def _stop(self, *_: object) -> None:
        self._running = False

    def _tick(self) -> None:
        orders = self._controller.tick(clock.now())
        # A tag is on disk before any switch has it, so that a restart never gives it out twice.
        self._save()
        self._fabric = self._controller.fabric
        self._ticked.set()
        self._app.carry_out(orders)
        if orders.job:
            hub.spawn(self._plan, orders.job)

    def _plan(self, job: Job) -> None:
        if plan := self._planner.plan(job):
            self._controller.problems.pop("planner", None)
            self._controller.routes.adopt(plan, clock.now())
        elif self._running:
            self._report("planner", "the planner failed; the paths in force stay.")
            self._controller.routes.give_up(clock.now())

    def _install(self) -> None:
        installer = Installer(self._controller, self._app.channels)
        while self._ticked.wait():
            self._ticked.clear()
            installer.step(self._fabric)

    def _save(self) -> None:
        try:
            self._store.save(self._controller.memory(), clock.now())
        except FatewiseError as error:
            self._report("store", str(error))
        else:
            self._controller.problems.pop("store", None)

    def _report(self, who: str, problem: str) -> None:
        if who not in self._controller.problems:
            log.error("%s", problem)
        self._controller.problems[who] = problem


def _start_app(controller: Controller) -> Fatewise:
    """The framework's handshake app is made but not started: it would listen on every address."""
    settings = framework.connections.CONF
    settings.set_override("echo_request_interval", KEEPALIVE_S)
    settings.set_override("maximum_unreplied_echo_requests", KEEPALIVES_MISSED)
    manager = framework.app_manager.AppManager.get_instance()
    manager.instantiate(framework.handshake.OFPHandler)
    app: Fatewise = manager.instantiate(Fatewise, controller)
    app.start()
    return app


def _accept_switches(server: Any) -> None:
    while True:
        try:
            connection = server.accept()
        except OSError as error:
            log.error("cannot accept a switch: %s", error.strerror)
            hub.sleep(1)
        else:
            hub.spawn(framework.connections.datapath_connection_factory, *connection)


def _listen(address: Address, option: str, loopback_only: bool = False) -> Any:
    try:
        family, *_, where = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        if loopback_only and not ipaddress.ip_address(where[0]).is_loopback:
            raise InputError(
                f"{option} {address}: the API has no login, so it listens on loopback only."
            )
        # Without SO_REUSEPORT, or a second controller would silently share the port.
        return eventlet.listen(where, family, backlog=1024, reuse_port=False)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FatewiseError(f"cannot listen on {address}: {cause}. Change {option}.") from None


def _quiet() -> logging.Logger:
    logger = logging.getLogger("eventlet.wsgi")
    logger.setLevel(logging.WARNING)
    return logger
