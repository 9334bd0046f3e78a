"""A machine that runs the real daemon, with imaginary sockets, clock and planner's process."""

import pickle
import sqlite3
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from math import inf
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

from flask import has_request_context, request

from controller_app.daemon import instance, leadership, switches
from controller_app.openflow import channel, clock
from controller_app.store.cluster import advert_exchange, election
from controller_app.store.cluster.etcd import Etcd
from controller_app.store.sqlite import FILE_NAME, Store
from controller_app.web.api import create_api
from controller_app.web.recent_log import RecentLog
from tests.races.scheduler import Pipe, Process
from tests.races.switch import DIALECT, OFP, Inbox
from tests.simulation import START


@contextmanager
def imaginary(scheduler, system_clock, seed):
    """The daemon gets its threads, its time and its secrets from the simulation."""

    def start_after(moment):
        scheduler.process.offset_s = max(scheduler.process.offset_s, moment - scheduler.now)

    def thread(target, daemon):
        return SimpleNamespace(start=partial(scheduler.spawn, target))

    def now():
        return scheduler.process.offset_s + scheduler.now

    time = SimpleNamespace(
        monotonic=lambda: scheduler.now, time=system_clock, sleep=scheduler.sleep
    )
    secrets = SimpleNamespace(urandom=Random(f"{seed} secrets").randbytes)
    with ExitStack() as stack:
        for module, name, value in (
            *((module, "hub", scheduler) for module in (channel, switches, instance)),
            *((module, "os", secrets) for module in (leadership, advert_exchange)),
            (election, "time", time),
            (election, "threading", SimpleNamespace(Event=scheduler.Event, Thread=thread)),
            (clock, "now", now),
            (clock, "start_after", start_after),
            (clock, "system_ahead_s", lambda: system_clock() - now()),
        ):
            stack.enter_context(patch.object(module, name, value))
        yield


class Planner:
    """Jobs and results are copied, as between processes."""

    def __init__(self, scheduler):
        self.trouble, self.late_s, self.dead, self._scheduler = None, 0.0, 0, scheduler

    def call(self, work):
        job = pickle.dumps(work)
        self._scheduler.sleep(0.02 + self.late_s)
        return None if self.dead else pickle.loads(pickle.dumps(pickle.loads(job)()))

    call_apart = call


class Machine:
    """Its state folder outlasts each process."""

    def __init__(self, world, folder, domain):
        self.domain, self._world, self._folder = domain, world, folder
        self.planner, self.connections = Planner(world.scheduler), []
        self.process = self.instance = self._api = self._store = None
        #: Until then, another program locks the store when a process starts.
        self.locked_until = 0.0
        #: So many more messages are sent or states stored, and then the process is killed.
        self._steps_left, self._away_s = inf, 0.0

    def start(self):
        self.process = Process(self._world.scheduler)
        self.process.offset_s = START + self._world.clock_ahead_s
        self.process.spawn(self._run)

    def kill(self, after_steps, away_s):
        if self.instance and self._steps_left == inf:
            self._steps_left, self._away_s = after_steps, away_s

    def take_step(self):
        """Whether the process is still alive."""
        self._steps_left -= 1
        return self._steps_left >= 0

    def die(self):
        self._steps_left, self.instance = inf, None
        for connection in [*self.connections]:
            connection.shutdown()
        self._world.scheduler.after(0, self._store.close)
        self._world.scheduler.after(self._away_s, self.start)
        self.process.kill()

    def close(self):
        self.process.end_threads()
        if self.instance:
            self._store.close()

    def request(self, method, route, body=None):
        """From a thread of the world's. The status and the JSON, or None if it does not answer."""
        process, api, answers = self.process, self._api, []
        done = self._world.scheduler.Event()

        def serve():
            answer = api.open(f"/api/v1/{route}", method=method, json=body)
            answers.append((answer.status_code, answer.get_json(silent=True) or answer.text))
            done.set()

        if self.instance:
            process.spawn(serve)
            while process.alive and not done.wait(0.5):
                pass
        return next(iter(answers), None)

    def _run(self):
        world, cluster = self._world, None
        self._lock_store()
        self._store = store = Store(self._folder)
        store._write = partial(self._write, store._write)
        if world.etcd:
            etcd = Etcd(())
            etcd._gateways = [world.etcd]
            cluster = election.Cluster(etcd, self.domain).__enter__()
        announce = partial(world.announced, self)
        running = instance.Instance(
            world.options, self.domain, store, cluster, self.planner, announce
        )
        self._api = create_api(running.backend(RecentLog(), lambda: None)).test_client()
        self.instance = running
        while True:
            running.tick()
            running.wait_for_next_tick()

    def _lock_store(self):
        file, scheduler = self._folder / FILE_NAME, self._world.scheduler
        if scheduler.now < self.locked_until and file.exists():
            other = sqlite3.connect(file, timeout=0)
            with suppress(sqlite3.OperationalError):
                other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;")
            scheduler.after(self.locked_until - scheduler.now, other.close)

    def _write(self, write, snapshot):
        if has_request_context() and request.method == "GET":
            self._world.network.fault(f"GET {request.path} writes to the store")
        write(snapshot)
        if not self.take_step():
            self.die()


class Connection:
    """Between a switch and a machine. To the daemon it is the framework's datapath."""

    ofproto, ofproto_parser, address = OFP, DIALECT.parser, ("127.0.0.1", 0)

    def __init__(self, world, switch, machine):
        self.id, self.xid, self.socket, self.role = switch.dpid, 0, self, OFP.OFPCR_ROLE_EQUAL
        self._switch, self._machine, self._open = switch, machine, True
        orders, self._answers = Inbox(world.scheduler), Inbox(world.scheduler)
        self.orders = orders.__iter__
        self._down = Pipe(world.scheduler, partial(world.delay_s, switch, 0), orders.put)
        self._up = Pipe(world.scheduler, partial(world.delay_s, switch, 1), self._answers.put)
        self.answer = self._up.send
        machine.connections.append(self)
        machine.process.spawn(self._read, machine.instance.switches)

    def send(self, data):
        at = 0
        while self._open and at < len(data):
            if not self._machine.take_step():
                self._down.send(bytes(data[:at]))
                self._machine.die()
            at += int.from_bytes(data[at + 2 : at + 4], "big")
        if self._open:
            self._down.send(bytes(data))

    def shutdown(self, _=None):
        """By the controller. What it has sent still arrives."""
        if self._open:
            self._open = False
            self._machine.connections.remove(self)
            self._down.send(None)
            self._answers.put([None])

    def drop(self):
        """By the switch."""
        self._switch.connections.remove(self)
        self._up.send(None)

    def _read(self, accepted):
        """As the app does with the framework's events."""
        switch = accepted.arrive(self, tables=254)
        for message in self._answers:
            if message[1] == OFP.OFPT_PORT_STATUS:
                status = switch.parsed(message)
                accepted.port_changed(self, status.desc, status.reason == OFP.OFPPR_DELETE)
            elif packet_in := switch.packet_in(message):
                accepted.frame_received(self, *packet_in)
            elif switch.is_ours(message):
                switch.take_reply(message)
        accepted.leave(self)
