"""A machine that runs the daemon by itself, on a real store, and can be killed at any step."""

import pickle
import shutil
import sqlite3
from contextlib import suppress
from functools import partial
from math import inf

from flask import has_request_context, request

from controller_app.store.cluster import election
from controller_app.store.cluster.etcd import Etcd
from controller_app.store.sqlite import Store
from controller_app.store.state_file import FILE_NAME
from tests.simulation.machine import Machine
from tests.simulation.switch import OFP


class Planner:
    """Jobs and results are copied, as between processes."""

    def __init__(self, scheduler):
        self.trouble, self.late_s, self.dead, self._scheduler = None, 0.0, 0, scheduler

    def call(self, work):
        job = pickle.dumps(work)
        self._scheduler.sleep(0.02 + self.late_s)
        return None if self.dead else pickle.loads(pickle.dumps(pickle.loads(job)()))

    call_apart = call


class Server(Machine):
    """Its state folder outlasts each process."""

    def __init__(self, world, folder, domain):
        scheduler = world.scheduler
        super().__init__(scheduler, Planner(scheduler), lambda news: world.announced(news), domain)
        self._world, self._folder, self._store = world, folder, None
        #: Until then, another program locks the store when a process starts.
        self.locked_until = 0.0
        self.loses_folder = False
        #: So many more messages are sent or states stored, and then the process is killed.
        self._steps_left, self._away_s = inf, 0.0

    @property
    def is_master(self):
        return any(connection.role == OFP.OFPCR_ROLE_MASTER for connection in self.connections)

    def start(self):
        self.new_process(self._world.system_clock())
        self.process.spawn(self._run)

    def kill(self, after_steps, away_s):
        if self.instance and self._steps_left == inf:
            self._steps_left, self._away_s = after_steps, away_s

    def take_step(self):
        self._steps_left -= 1
        return self._steps_left >= 0

    def die(self):
        self._steps_left = inf
        self.scheduler.after(0, self._store.close)
        self.scheduler.after(self._away_s, self.start)
        super().die()

    def close(self):
        self.process.end_threads()
        if self.instance:
            self._store.close()

    def request(self, method, route, body=None):
        """From a thread of the world's. The status and the JSON, or None if it does not answer."""
        process, api, answers = self.process, self.api, []
        done = self.scheduler.Event()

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
        if self.loses_folder:
            self.loses_folder = False
            shutil.rmtree(self._folder)
        self._lock_store()
        self._store = store = Store(self._folder)
        store._write = partial(self._write, store._write)
        if world.etcd:
            etcd = Etcd(())
            etcd._gateways = [world.etcd]
            cluster = election.Cluster(etcd, self.domain).__enter__()
        self.boot(world.options, store, cluster)
        running = self.instance
        while True:
            running.tick()
            running.wait_for_next_tick()

    def _lock_store(self):
        file, scheduler = self._folder / FILE_NAME, self.scheduler
        if scheduler.now < self.locked_until and file.exists():
            other = sqlite3.connect(file, timeout=0)
            with suppress(sqlite3.OperationalError):
                other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;")
            scheduler.after(self.locked_until - scheduler.now, other.close)

    def _write(self, write, *arguments):
        if has_request_context() and request.method == "GET":
            self._world.network.fault(f"GET {request.path} writes to the store")
        write(*arguments)
        if not self.take_step():
            self.die()
