"""What must hold. The truth is the network's, and the controller is asked only through its API."""

import re
from collections import Counter
from itertools import pairwise

from controller_app.control.state.events import EventLinkState
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.tracer import Frame
from tests.simulation.network import FaultError

BROADCAST = "ff:ff:ff:ff:ff:ff"


class Checks:
    def __init__(self, world):
        self._world, self._network = world, world.network
        hosts = [*world.network.hosts]
        self._frames = [
            Frame(*pair, flow_hash=n) for n, pair in enumerate(pairwise([*hosts, hosts[0]]))
        ]
        #: For each frame that was last seen to arrive, the ports on its way.
        self._ways = {}
        self.rules_changed_at = 0.0
        world.network.rules_changed, world.announced = self._after_rules, self._after_news

    def watch(self, domain):
        """Asks the leader now and then. No link is retired and no port blocked without a cause."""
        world, network = self._world, self._network
        while True:
            world.sleep(1)
            leader = world.leader(domain)
            if not ((status := get(leader, "status")) and status["role"] == "leader"):
                continue
            if not any(switch.has_refused for switch in network.switches.values()):
                for text in (text for text in status["problems"] if "refused a rule" in text):
                    network.fault(f"no rule was refused, and the status says: {text}")
            links = {*map(_cable_of, _listed([leader], "links"))}
            if not (links and status["converged"]):
                continue
            for cable in world.known_links - links:
                if world.changed.isdisjoint(cable) and not world.etcd:
                    network.fault(f"link {cable} is retired")
            world.known_links = links
            blocked = [text for text in status["problems"] if "blocked" in text]
            if blocked and not (network.bridges or world.changed):
                network.fault(blocked[0])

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
            elif before and not met_failure and self._must_arrive(frame, (*before, *way)):
                network.fault(
                    f"new rules in s{switch.dpid} lose frames from {start} to {end}, at "
                    f"{way[-1]}. They went by {' '.join(map(str, before))}, which is whole."
                )

    def _must_arrive(self, frame, ports):
        """The controller may still be acting on an earlier failure, or on a copy that is behind."""
        world = self._world
        if world.etcd and world.etcd.has_failed:
            return False
        return world.disturbed.isdisjoint(frame[:2]) and world.failed.isdisjoint(ports)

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
            if link["outages"] and world.failed.isdisjoint(_cable_of(link)):
                yield f"link {link['id']} has an outage, and never failed"
            if not link["outages"] and _cable_of(link) in world.seen_to_fail:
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
