"""A machine that runs the real daemon, with imaginary sockets, threads and clock."""

from functools import partial
from random import Random
from types import SimpleNamespace

from controller_app.daemon import installer, instance, leader, leadership, switches
from controller_app.daemon.event_handler import EventHandler
from controller_app.openflow import channel, clock
from controller_app.store.cluster import advert_exchange, election
from controller_app.web.api import create_api
from tests.simulation.scheduler import Pipe, Process
from tests.simulation.switch import DIALECT, OFP, Inbox


class Imaginary:
    """Inside it, the daemon gets its threads, its time and its secrets from the simulation."""

    def __init__(self, scheduler, system_clock, seed):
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
        self._others = {
            **{(module, "hub"): scheduler for module in (channel, switches, instance)},
            **{(module, "hub"): scheduler for module in (installer, leader, leadership)},
            **{(module, "os"): secrets for module in (leadership, advert_exchange)},
            (election, "time"): time,
            (election, "threading"): SimpleNamespace(Event=scheduler.Event, Thread=thread),
            (clock, "now"): now,
            (clock, "start_after"): start_after,
            (clock, "system_ahead_s"): lambda: system_clock() - now(),
        }

    def _exchange(self, *_):
        for (module, name), value in self._others.items():
            self._others[module, name] = getattr(module, name)
            setattr(module, name, value)

    __enter__ = __exit__ = _exchange


class Machine:
    """It runs one process after another."""

    def __init__(self, scheduler, planner, announce, domain=None):
        self.scheduler, self.planner, self.domain = scheduler, planner, domain
        self.process = self.instance = self.api = None
        self.connections, self.log, self._announce = [], None, announce

    def new_process(self, system_time):
        self.process = Process(self.scheduler)
        self.process.offset_s = system_time - self.scheduler.now

    def boot(self, options, store, cluster=None, token=lambda: None):
        """In the new process."""
        given = options, self.domain, store, cluster, self.planner, self._announce
        self.log = EventHandler()
        running = instance.Instance(leadership.Leadership(*given, self.log))
        self.api = create_api(running.backend(token)).test_client()
        self.instance = running

    def take_step(self):
        """Before each message that it sends: whether the process is still alive."""
        return True

    def die(self):
        """From one of its own threads, this does not return."""
        self.instance = None
        for connection in [*self.connections]:
            connection.shutdown()
        self.process.kill()


class Connection:
    """Between a switch and a machine. To the daemon it is the framework's datapath."""

    ofproto, ofproto_parser, address = OFP, DIALECT.parser, ("127.0.0.1", 0)
    apps_flows = frozenset()

    def __init__(self, switch, machine, delay_s=lambda _: 0):
        """`delay_s` is told whether a message goes towards the controller."""
        scheduler = machine.scheduler
        self.id, self.xid, self.socket, self.role = switch.dpid, 0, self, OFP.OFPCR_ROLE_EQUAL
        self._switch, self._machine, self._open = switch, machine, True
        orders, self._answers = Inbox(scheduler), Inbox(scheduler)
        self.orders = orders.__iter__
        self.down = Pipe(scheduler, partial(delay_s, False), orders.put)
        self.up = Pipe(scheduler, partial(delay_s, True), self._answers.put)
        self.answer = self.up.send
        machine.connections.append(self)
        machine.process.spawn(self._read, machine.instance.leadership.switches)

    def send(self, data):
        at = 0
        while self._open and at < len(data):
            if not self._machine.take_step():
                self.down.send(bytes(data[:at]))
                self._machine.die()
            at += int.from_bytes(data[at + 2 : at + 4], "big")
        if self._open:
            self.down.send(bytes(data))

    def shutdown(self, _=None):
        """By the controller. What it has sent still arrives."""
        if self._open:
            self._open = False
            self._machine.connections.remove(self)
            self.down.send(None)
            self._answers.put([None])

    def drop(self):
        """By the switch."""
        self._switch.connections.remove(self)
        self.up.send(None)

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
