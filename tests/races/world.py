"""A network with its controllers and an operator, and all that can happen to them.

Each event is a method that runs in a thread of its own, and ends the trouble that it has made.
Links, switches and hosts are given by numbers, which wrap round. A controller is given by one of
its switches.
"""

from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import count
from random import Random

from controller_app.control.state.options import Options
from controller_app.routing.settings import Settings
from tests.races.ring import Ring
from tests.races.server import Server
from tests.simulation.etcd import Etcd
from tests.simulation.machine import Connection
from tests.simulation.maps import START, broadcast_from, mac
from tests.simulation.scheduler import Scheduler

#: Until a switch tries again to connect, and between a host's broadcasts.
RETRY_S, SPEAK_S = 0.5, 2.0


#: As long as only these have happened, the controller sees each failure.
_IN_SIGHT = {"cut", "flap", "silence", "line_card", "spare_port", "move", "crowd", "reload"}
_IN_SIGHT |= {"reserve", "undo", "slow_planner", "kill_planner", "refuse", "fill", "set_clock"}
_IN_SIGHT |= {"change_vlans"}


class World:
    def __init__(self, seed, setup, folder):
        self.scheduler = scheduler = Scheduler()
        self.process, self.sleep, self._seed = scheduler.process, scheduler.sleep, seed
        self.network = Ring(scheduler, seed, setup.switches, setup.chords, setup.hosts, setup.vlans)
        settings = Settings(safety_net=setup.layers, reroute=setup.reroute)
        self.options = Options(stable_after_s=1, settings=settings)
        if setup.vlans:
            self.options = replace(self.options, topology=self.network.topology(20))
        self.etcd = Etcd(scheduler) if setup.standby or setup.domains > 1 else None
        self.clock_ahead_s = 0.0
        #: Each has an arc of the ring.
        self.domains = [*"abcd"[: setup.domains]] if setup.domains > 1 else [None]
        self.machines = [
            Server(self, folder / f"{domain}{number}", domain)
            for domain in self.domains
            for number in range(1 + setup.standby)
        ]
        #: The ports of links that have failed at some time, and of those that may be retired.
        self.failed, self.changed = set(), set()
        #: The links that the API has shown, and those of them that have failed in plain sight.
        self.known_links, self.seen_to_fail = set(), set()
        #: The hosts that have moved or been cut off at some time.
        self.disturbed = set()
        #: What the operator was told: by drain or reservation, True, False, or None for no answer.
        self.acknowledged, self._switch_of = {}, {}
        #: The names of the events that have begun.
        self.history = []
        #: For the checks. The second is a context, in which a rebooted switch's links come up.
        self.announced, self.returning = lambda events: None, lambda since_s: nullcontext()
        self._lags_s, self._stalled_until, self._unreachable = {}, Counter(), Counter()
        self._jitter, self._macs, self._commanding = Random(f"{seed} jitter"), count(100), False

    def begin(self):
        for machine in self.machines:
            machine.start()
            for switch in self.network.switches.values():
                if self.domain_of(switch.dpid) == machine.domain:
                    self.scheduler.spawn(self._keep_connected, switch, machine)
        for host in self.network.hosts:
            self.scheduler.spawn(self._keep_speaking, host)

    def happen(self, event, *arguments):
        self.history.append(event)
        getattr(self, event)(*arguments)

    def system_clock(self):
        return START + self.scheduler.now + self.clock_ahead_s

    def delay_s(self, switch, towards_controller):
        lag_s = self._lags_s.get(switch.dpid, (0, 0))[towards_controller]
        stall_s = max(self._stalled_until[switch.dpid] - self.scheduler.now, 0)
        return stall_s + (lag_s + 0.0003) * self._jitter.uniform(0.7, 1)

    def domain_of(self, dpid):
        return self.domains[(dpid - 1) * len(self.domains) // len(self.network.switches)]

    def ends_between_domains(self, cables):
        return {p for c in cables if len({*map(self.domain_of, c.dpids)}) > 1 for p in c}

    def leader(self, domain):
        """The machine that a client would turn to: one that takes itself for the leader."""
        machines = [machine for machine in self.machines if machine.domain == domain]
        return next(
            (m for m in machines if m.instance and m.instance.leadership.leader), machines[0]
        )

    # Control channels

    def lag(self, switch, down_s, up_s, for_s):
        self._lags_s[dpid := self._switch(switch).dpid] = down_s, up_s
        self.sleep(for_s)
        self._lags_s.pop(dpid, None)

    def stall(self, switch, for_s):
        dpid, until = self._switch(switch).dpid, self.scheduler.now + for_s
        self._stalled_until[dpid] = max(self._stalled_until[dpid], until)
        self.sleep(for_s)

    def disconnect(self, switch, for_s):
        switch = self._switch(switch)
        self._unreachable[switch.dpid] += 1
        for connection in [*switch.connections]:
            connection.drop()
        self.sleep(for_s)
        self._unreachable[switch.dpid] -= 1

    # Switches

    def refuse(self, switch, for_s):
        self.network.refusing.add(dpid := self._switch(switch).dpid)
        self.sleep(for_s)
        self.network.refusing.discard(dpid)

    def fill(self, switch, room, for_s):
        switch = self._switch(switch)
        self.network.most_flows[switch.dpid] = len(switch.flows) + room
        self.sleep(for_s)
        self.network.most_flows.pop(switch.dpid, None)

    def reboot(self, number, keeps_rules, for_s):
        network, switch = self.network, self._switch(number)
        if not switch.running:
            return
        facing = [far for port, far in network.far_end.items() if port.dpid == switch.dpid]
        self.failed.update(facing, switch.own_ports())
        self._disturb(switch.own_ports())
        switch.running = False
        self.scheduler.spawn(self.disconnect, number, for_s)
        network.set_down(facing, 1)
        self.sleep(for_s)
        if not keeps_rules:
            switch.clear()
        with self.returning(self.scheduler.now - for_s):
            switch.running = True
            network.set_down(facing, -1)

    def line_card(self, switch, for_s):
        """Two of its links' ports go down, and are deleted until they come back."""
        network, dpid = self.network, self._switch(switch).dpid
        ports = [port for port in network.far_end if port.dpid == dpid][:2]
        ends = [*ports, *map(network.far_end.get, ports)]
        self.failed.update(ends)
        self.changed.update(ends)
        self._fail_in_sight([c for c in network.cables.values() if {*c} & {*ports}], for_s + 1.1)
        for change, which, by, then_s in (
            (network.set_down, ends, 1, 1.0),
            (network.set_deleted, ports, 1, for_s),
            (network.set_deleted, ports, -1, 0.1),
            (network.set_down, ends, -1, 0),
        ):
            change(which, by)
            self.sleep(then_s)

    def spare_port(self, switch, for_s):
        """A port with nothing behind it is added, and deleted while it is being probed."""
        port = self.network.new_port(self._switch(switch).dpid)
        self.sleep(for_s)
        self.network.set_deleted([port], 1)

    # Links

    def cut(self, link, for_s):
        self.failed.update(cable := self._cable(link))
        self._fail_in_sight([cable], for_s)
        self.network.set_down(cable, 1)
        self.sleep(for_s)
        self.network.set_down(cable, -1)

    def flap(self, link, times):
        for _ in range(times):
            self.cut(link, 0.1)
            self.sleep(0.15)

    def silence(self, link, ways, for_s):
        self.failed.update(cable := self._cable(link))
        if ways == 1 and self.ends_between_domains([cable]):  # one end may take it for a host port
            self.disturbed.update(self.network.hosts)
        self.network.silent.update(cable[:ways])
        self.sleep(for_s)
        self.network.silent.subtract(cable[:ways])

    def lose_lldp(self, link, for_s):
        self.failed.update(cable := self._cable(link))
        self.changed.update(cable)  # for that time nothing tells it from a bridge
        self.network.losing_lldp.update(cable)
        self.sleep(for_s)
        self.network.losing_lldp.subtract(cable)

    def rewire(self, link, switch):
        """One end of a chord is moved to a new port of that switch, and its old port deleted."""
        network, dpid = self.network, self._switch(switch).dpid
        at = len(network.switches) + link % (len(network.cables) - len(network.switches))
        kept, old = network.cables[at]
        if dpid == kept.dpid or not all(map(network.works, (kept, old))):
            return
        self.failed.update((kept, old))
        self.changed.update((kept, old))
        network.set_down((kept, old), 1)
        network.set_deleted([old], 1)
        network.join(at, kept, new := network.new_port(dpid))
        network.set_down([new], 1)
        self.sleep(0.3)
        network.set_down((kept, new), -1)

    def bridge(self, one, other):
        """An ordinary bridge with a host is plugged into one switch, and soon into another."""
        network = self.network
        network.bridges.append(ports := [network.host_port(self._switch(one).dpid)])
        self._add_host(ports)
        self.sleep(1)
        ports.append(network.host_port(self._switch(other).dpid))

    # Hosts

    def move(self, host, switch):
        network = self.network
        host = [*network.hosts][host % len(network.hosts)]
        if not isinstance(old := network.hosts[host], list):
            self.disturbed.add(host)
            network.hosts[host] = network.host_port(self._switch(switch).dpid)
            if old not in network.hosts.values():
                network.set_deleted([old], 1)
            network.speak(host)

    def crowd(self, switch, hosts):
        """So many hosts appear on a new port, and all speak at once."""
        port = self.network.host_port(self._switch(switch).dpid)
        for _ in range(hosts):
            self._add_host(port)

    def babble(self, switch, for_s):
        """New ports come up in turn, and something behind each sends frames from no address."""
        network, dpid = self.network, self._switch(switch).dpid
        for _ in range(1 + int(for_s / 0.25)):
            port = network.new_port(dpid)
            for _ in range(25):
                for _ in range(10):
                    network.arrive(port, broadcast_from(mac(0)))
                self.sleep(0.01)
            network.set_deleted([port], 1)

    # Controllers

    def pause(self, switch, for_s):
        self._leader(switch).process.pause(for_s)
        self.sleep(for_s)

    def starve(self, switch, for_s):
        until = self.scheduler.now + for_s
        while self.scheduler.now < until:
            self.pause(switch, self._jitter.uniform(0.05, 0.6))
            self.sleep(0.002)

    def kill(self, switch, after_steps, for_s):
        self._leader(switch).kill(after_steps, for_s)
        self.sleep(for_s + 1)

    def lock_store(self, switch, for_s):
        """The leader is killed, and its store cannot be read when it starts again."""
        machine = self._leader(switch)
        machine.kill(0, 0.1)
        machine.locked_until = self.scheduler.now + for_s
        self.sleep(for_s + 1)

    def lose_state(self, switch, for_s):
        """The leader is killed, and starts again with an empty state folder."""
        machine = self._leader(switch)
        machine.kill(0, for_s)
        machine.loses_folder = True
        self.acknowledged = dict.fromkeys(self.acknowledged)
        self.seen_to_fail.clear()
        self.sleep(for_s + 1)

    def set_clock(self, ahead_s, for_s):
        self.clock_ahead_s += ahead_s
        self.sleep(for_s)
        self.clock_ahead_s -= ahead_s

    def slow_planner(self, switch, late_s, for_s):
        (planner := self._leader(switch).planner).late_s += late_s
        self.sleep(for_s)
        planner.late_s -= late_s

    def kill_planner(self, switch, for_s):
        (planner := self._leader(switch).planner).dead += 1
        self.sleep(for_s)
        planner.dead -= 1

    def pause_etcd(self, for_s):
        self.etcd.paused_until = max(self.etcd.paused_until, self.scheduler.now + for_s)
        self.sleep(for_s)

    def fill_etcd(self, for_s):
        self.etcd.full_until = max(self.etcd.full_until, self.scheduler.now + for_s)
        self.sleep(for_s)

    def restart_etcd(self, keeps_data, for_s):
        if not keeps_data:
            self.etcd.erase()
        self.etcd.restart(for_s)
        self.sleep(for_s)

    # The operator

    def drain(self, switch):
        name = f"s{self._switch(switch).dpid}"
        self._change(switch, name, True, "POST", "drains", {"name": name, "force": True})

    def reserve(self, one, other):
        places = [*self.network.hosts.items()]
        (source, at), (target, _) = places[one % len(places)], places[other % len(places)]
        asked = {"source": source, "target": target, "mbps": 1, "protection": "none"}
        switch = (at[0] if isinstance(at, list) else at).dpid
        status, answer = self._command(switch, "POST", "reservations", asked)
        if status == 201:
            self.acknowledged[answer["id"]], self._switch_of[answer["id"]] = True, switch

    def undo(self, which):
        if done := [name for name, in_force in self.acknowledged.items() if in_force]:
            name = done[which % len(done)]
            route = "drains" if name[0] == "s" else "reservations"
            self._change(self._switch_of[name], name, False, "DELETE", f"{route}/{name}")

    def forget(self, switch):
        """All that seems gone, which may be any switch or link that has failed."""
        if self.failed or any(self._unreachable.values()):  # rules may go before the answer comes
            self.disturbed.update(self.network.hosts)
        status, answer = self._command(switch, "DELETE", "gone")
        if status != 200 or answer["forgotten"]:
            self.changed.update(self.network.far_end)
            self.disturbed.update(self.network.hosts)
            self.seen_to_fail.clear()
            self.acknowledged |= {name: None for name in self.acknowledged if name[0] == "s"}

    def reload(self, paths):
        self._reconfigure(settings=replace(self.options.settings, paths=paths))

    def change_vlans(self, vlan):
        """Of the ports that have no hosts."""
        self._reconfigure(topology=self.network.topology(vlan))

    def _reconfigure(self, **options):
        self.options = replace(self.options, **options)
        for machine in self.machines:
            if machine.instance:
                machine.process.run(partial(machine.instance.leadership.reconfigure, self.options))

    def _change(self, switch, name, in_force, *request):
        status, _ = self._command(switch, *request)
        if not 400 <= status < 500:
            self.acknowledged[name] = in_force if status < 300 else None
            self._switch_of[name] = switch

    def _command(self, switch, *request):
        """One at a time. With no answer, the status is 504."""
        while self._commanding:
            self.sleep(0.1)
        self._commanding = True
        machine = self._leader(switch)
        was_deposed = self._is_deposed(machine)
        status, answer = machine.request(*request) or (504, None)
        self._commanding = False
        if status < 300 and was_deposed and self._is_deposed(machine):
            self.network.fault(f"{request[0]} {request[1]} is acknowledged by a former leader")
        if status == 500:
            self.network.fault(f"{request[0]} {request[1]} has failed: {answer}")
        return status, answer

    def _is_deposed(self, machine):
        """Whether the switches have another master."""
        rivals = (m for m in self.machines if m.domain == machine.domain and m is not machine)
        return any(m.is_master for m in rivals) and not machine.is_master

    def _leader(self, switch):
        return self.leader(self.domain_of(self._switch(switch).dpid))

    def _switch(self, number):
        return self.network.switches[(number - 1) % len(self.network.switches) + 1]

    def _cable(self, number):
        return self.network.cables[number % len(self.network.cables)]

    def _fail_in_sight(self, cables, for_s):
        working = (cable for cable in cables if all(map(self.network.works, cable)))
        known = self.known_links.intersection(working)

        def note():
            if not self.etcd and _IN_SIGHT.issuperset(self.history):
                self.seen_to_fail.update(known)

        self.scheduler.after(for_s + 1, note)

    def _disturb(self, ports):
        self.disturbed.update(host for host, at in self.network.hosts.items() if at in ports)

    def _add_host(self, at):
        self.network.hosts[host := mac(next(self._macs))] = at
        self.scheduler.spawn(self._keep_speaking, host)

    def _keep_speaking(self, host):
        """A crowd takes turns, or its broadcasts would take most of the simulation's time."""
        random = Random(f"{self._seed} {host}")
        while True:
            self.network.speak(host)
            self.sleep(SPEAK_S * random.uniform(0.5, 1) * (1 + len(self.network.hosts) / 25))

    def _keep_connected(self, switch, machine):
        self.sleep(Random(f"{self._seed} {switch.dpid}").uniform(0, 0.15 * switch.dpid))
        while True:
            if machine.instance and switch.running and not self._unreachable[switch.dpid]:
                switch.serve(Connection(switch, machine, partial(self.delay_s, switch)))
            self.sleep(RETRY_S * self._jitter.uniform(0.5, 1))
