"""What must hold. The truth is the network's, and the controller is asked only through its API.

At each change of rules: no frame loops, and no rule depends on one that is missing. A frame that
arrived still does, unless its way has had a failure, its hosts have moved, etcd has failed, or its
domain's borders change.

All the time: no frame leaves its VLAN. No link is down, retired or blocked without a cause, and
none is missing under `converged`. No switch is said to be set up wrong. A former leader
acknowledges nothing. A rebooted switch's return loses no frame.

Once the faults have stopped: the controller converges. Its links, hosts, bridges and outages are
the network's, all that it acknowledged is in force, and the rules stop changing.
"""

import re
from collections import Counter
from contextlib import contextmanager
from itertools import pairwise, permutations

from controller_app.control.state.events import EventLinkState
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.tracer import Frame
from tests.simulation.network import FaultError

BROADCAST = "ff:ff:ff:ff:ff:ff"
#: The events that leave a controller free to prepare for a switch's return.
_HARMLESS = {"pause_etcd", "fill_etcd", "restart_etcd", "set_clock", "reserve", "undo", "reload"}
#: What the status says of switches that are set up wrong. None here is.
OF_SET_UP = re.compile(
    "not ours|gets back|sends nothing|keep changing|wiped|storm|not come out|another controller"
)


class Checks:
    def __init__(self, world):
        self._world, self._network = world, world.network
        hosts = [*world.network.hosts]
        pairs = permutations(hosts, 2) if len(world.domains) > 2 else pairwise([*hosts, hosts[0]])
        self._frames = [Frame(*pair, flow_hash=n) for n, pair in enumerate(pairs)]
        #: For each frame that was last seen to arrive, the ports on its way.
        self._ways = {}
        #: The same, as it was when all had last converged.
        self._settled_ways = {}
        self._first_cables = {*world.network.cables.values()}
        self.rules_changed_at = 0.0
        #: By domain, when its leader was asked, if it then said that it had converged.
        self._converged_at = dict.fromkeys(world.domains, 0.0)
        #: The switches that were borders when their leader had converged.
        self._borders = set()
        if world.options.topology:
            world.network.left = self._stays_in_its_vlan
        world.returning = self._return_loses_nothing
        world.network.rules_changed, world.announced = self._after_rules, self._after_news

    def watch(self, domain):
        """Asks the leader now and then. No link is retired and no port blocked without a cause."""
        world, network = self._world, self._network
        while True:
            world.sleep(1)
            leader, asked_at, self._converged_at[domain] = world.leader(domain), self._now, 0.0
            if not ((status := get(leader, "status")) and status["role"] == "leader"):
                continue
            if not any(switch.has_refused for switch in network.switches.values()):
                for text in (text for text in status["problems"] if "refused a rule" in text):
                    network.fault(f"no rule was refused, and the status says: {text}")
            for text in filter(OF_SET_UP.search, status["problems"]):
                network.fault(f"a false alarm: {text}")
            if status["converged"]:
                self._converged_at[domain] = asked_at
                if all(self._converged_at.values()):
                    self._settled_ways = dict(self._ways)
                if links := {*map(_cable_of, _listed([leader], "links"))}:
                    self._check_converged(domain, status, links)

    def _check_converged(self, domain, status, links):
        world, network = self._world, self._network
        if not world.etcd and status["switches"] == len(network.switches):
            for cable in self._first_cables.intersection(network.cables.values()) - links:
                if world.failed.isdisjoint(cable):
                    network.fault(f"it says that it has converged, without link {cable}")
        for cable in network.ever_joined & world.known_links - links:
            if world.changed.isdisjoint(cable) and not (world.etcd or self._seems_moved(cable)):
                network.fault(f"link {cable} is retired")
        world.known_links = links
        own = {
            p.dpid for p in world.ends_between_domains(links) if world.domain_of(p.dpid) == domain
        }
        self._borders |= own
        blocked = [text for text in status["problems"] if "blocked" in text]
        if blocked and not (network.bridges or world.changed):
            network.fault(blocked[0])

    def _seems_moved(self, cable):
        """One that fails while another between its switches comes up looks plugged in elsewhere."""
        world = self._world
        parallel = any(
            other != cable and other.dpids == cable.dpids and world.failed.intersection(other)
            for other in self._network.ever_joined
        )
        return parallel and world.failed.issuperset(cable)

    def differences(self):
        """Between a network in which all works again, and what the controllers say and do."""
        statuses = {machine: get(machine, "status") for machine in self._world.machines}
        leaders = [m for m, status in statuses.items() if status and status["role"] == "leader"]
        if not all(statuses.values()) or [m.domain for m in leaders] != self._world.domains:
            yield "there is not one leader"
        for leader in leaders:
            status = statuses[leader]
            if not status["converged"] or status["stale_rules"] or status["links_down"]:
                counts = {key: value for key, value in status.items() if key != "notes"}
                yield f"it has not converged: {counts}"
        yield from self._links_and_hosts(leaders)
        yield from self._problems([text for m in leaders for text in statuses[m]["problems"]])
        yield from self._commands(leaders)
        yield from self._delivery()

    @property
    def _now(self):
        return self._world.scheduler.now

    @property
    def _troubles(self):
        return [event for event in self._world.history if event not in _HARMLESS]

    @contextmanager
    def _return_loses_nothing(self, failed_at):
        """Once all have converged without a switch, no frame goes back to it before its rules."""
        ready = self._troubles == ["reboot"] and min(self._converged_at.values()) > failed_at + 1
        arriving = [*filter(self._arrives, self._frames)] if ready else []
        yield
        for frame in (frame for frame in arriving if not self._arrives(frame)):
            self._network.fault(f"a switch's return loses frames from {frame.source}")

    def _arrives(self, frame):
        hosts = self._network.hosts
        return (hosts[frame.destination], ()) in self._network.trace(frame, hosts[frame.source])[0]

    def _stays_in_its_vlan(self, port, frame):
        """Hosts are all in one, and the controller's notices in their names stay there too."""
        network, source = self._network, frame[6:12].hex(":")
        was_a_link = any(port in cable for cable in network.ever_joined)
        if source in network.hosts and not (network.is_for_hosts(port) or was_a_link):
            network.fault(f"a frame from {source} has left its VLAN, by port {port}")

    def _after_rules(self, switch):
        """No frame loops. One that arrived still does, unless it meets a failure."""
        network, world = self._network, self._world
        self.rules_changed_at = world.scheduler.now
        for frame in self._frames:
            start, end = network.hosts[frame.source], network.hosts[frame.destination]
            try:
                exits, way, met_failure = network.trace(frame, start)
            except FaultError as error:
                network.fault(str(error))
                continue
            before = self._ways.pop(frame, None)
            if (end, ()) in exits:
                self._ways[frame] = way
            elif before and not met_failure and self._must_arrive(frame, before, way):
                network.fault(
                    f"new rules in s{switch.dpid} lose frames from {start} to {end}, at "
                    f"{way[-1]}. They went by {' '.join(map(str, before))}, which is whole."
                )

    def _must_arrive(self, frame, before, way):
        """The controller may still be acting on an earlier failure, or on a copy that is behind.

        A switch that refuses rules must not cost a way that had settled. It may cost a makeshift.
        """
        world, ports = self._world, (*before, *way)
        refused = any(self._network.switches[port.dpid].has_refused for port in ports)
        if refused and before != self._settled_ways.get(frame):
            return False
        if len(world.domains) > 1 and "drain" in world.history and len(self._troubles) > 1:
            return False  # a drain is forced, and the other routes may have failed
        if world.etcd and (world.etcd.has_failed or self._may_change_border(ports)):
            return False
        return world.disturbed.isdisjoint(frame[:2]) and world.failed.isdisjoint(ports)

    def _may_change_border(self, way):
        """Whether the way leaves a domain in which a switch becomes a border, or stops."""
        world, source = self._world, self._world.domain_of(way[0].dpid)
        if all(world.domain_of(port.dpid) == source for port in way):
            return False
        ends = world.ends_between_domains(self._network.ever_joined)
        return any(
            port.dpid not in self._borders or port in world.changed
            for port in ends
            if world.domain_of(port.dpid) == source
        )

    def _after_news(self, events):
        failed = {port.dpid for port in self._world.failed}
        for event in events:
            if isinstance(event, EventLinkState) and event.state == "down":
                ends = {int(dpid) for dpid in re.findall(r"(?:^|-)s?(\d+)", event.link)}
                if not ends <= failed and not self._network.bridges:
                    self._network.fault(f"link {event.link} is down ({event.cause}), and works")

    def _links_and_hosts(self, leaders):
        world, network, links = self._world, self._network, _listed(leaders, "links")
        if odd := {*map(_cable_of, links)} ^ {*network.cables.values()}:
            yield f"the links differ in {', '.join(map(str, sorted(odd)))}"
        for link in links:
            if not link["stable"] and link["state"] != "drained":
                yield f"link {link['id']} is not stable"
            cable = _cable_of(link)
            if link["outages"] and world.failed.isdisjoint(cable):
                yield f"link {link['id']} has an outage, and never failed"
            if not (link["outages"] or self._seems_moved(cable)) and cable in world.seen_to_fail:
                yield f"link {link['id']} has failed, and has no outage"
        hosts = {h["mac"]: Port(int(h["switch"][1:]), h["port"]) for h in _listed(leaders, "hosts")}
        for host in sorted({*hosts, *network.hosts}):
            if hosts.get(host) not in _ports_of(network.hosts.get(host)):
                yield f"host {host} is at {network.hosts.get(host)}, and not {hosts.get(host)}"

    def _problems(self, problems):
        blocked = [text for text in problems if "is blocked" in text]
        if len(blocked) != sum(len(ports) - 1 for ports in self._network.bridges):
            yield f"the blocked ports are not those of the bridges: {blocked}"
        others = (text for text in problems if text not in blocked)
        yield from (text for text in others if "clock" not in text and "reservation" not in text)

    def _commands(self, leaders):
        in_force = {drain["name"] for drain in _listed(leaders, "drains")}
        in_force |= {each["id"] for each in _listed(leaders, "reservations")}
        for name, acknowledged in self._world.acknowledged.items():
            if acknowledged not in (None, name in in_force):
                done = "made" if acknowledged else "undone"
                yield f"{name} was acknowledged as {done}, and is not"

    def _delivery(self):
        """Each pair is joined, and a broadcast reaches each host once."""
        network = self._network
        if any(name[0] == "s" and on is not False for name, on in self._world.acknowledged.items()):
            return  # a drain may part the network
        for frame in self._frames:
            start, end = network.hosts[frame.source], network.hosts[frame.destination]
            if start != end and network.trace(frame, start)[0] != [(end, ())]:
                yield f"frames from {start} do not arrive at {end}, and only there"
        source = self._frames[0].source
        exits = Counter(network.trace(Frame(source, BROADCAST), network.hosts[source])[0])
        for host, at in network.hosts.items():
            copies = sum(exits[port, ()] for port in _ports_of(at))
            if copies != (at != network.hosts[source]):
                yield f"host {host} gets {copies} copies of a broadcast"


def get(machine, route):
    answer = machine.request("GET", route)
    return answer and answer[1]


def _listed(machines, route):
    return [item for machine in machines for item in (get(machine, route) or {}).get(route, ())]


def _cable_of(link):
    return Cable.between(*map(Port, (int(end[1:]) for end in link["ends"]), link["ports"]))


def _ports_of(at):
    return at if isinstance(at, list) else [at] * bool(at)
