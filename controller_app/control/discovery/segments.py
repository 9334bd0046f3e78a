"""Ordinary bridges that are plugged into more than one of our ports.

A bridge keeps LLDP to itself, so a port whose LLDP goes unheard also gets a probe that bridges
pass on. The ports that hear each other's are a *segment*, and a broadcast would circle through it.
So one of them serves the bridge's hosts, and the others are *blocked* while they still hear it.

Two of the ports are a link instead, if nothing else joins their switches or the topology says so.
That is a last resort: the bridge's hosts are then not served, and it drops a frame that cranks
back, since it has learned that the destination lies the other way.
"""

from collections.abc import Callable, Collection, Iterable, Set
from typing import NamedTuple

from controller_app.availability.timeline import State
from controller_app.control.discovery.cables import has_host
from controller_app.control.discovery.evidence import APART_ROUNDS, Evidence
from controller_app.network.components import Components
from controller_app.network.wiring import Cable, Port


class Needs(NamedTuple):
    """What decides how a bridge is used, besides the probes."""

    #: The ports on which hosts are known.
    occupied: Collection[Port] = ()
    #: Whether the topology has a link between these two ports.
    declares: Callable[[Cable], bool] = lambda _: False


def joined_pairs(evidence: Evidence, links: Set[Cable]) -> set[Cable]:
    """The pairs of ports that bridge probes still cross. One of the `links` stays while down."""

    def is_joined(pair: Cable) -> bool:
        seen = evidence.bridge_probes[pair]
        if pair in links:
            return not has_host(evidence, pair, seen)
        ends = [port for port in pair if port.dpid in evidence.switches.connected]
        if not all(map(evidence.is_up, ends)):
            return False
        apart = (evidence.ports[port].probed_after(seen.last_at, APART_ROUNDS) for port in ends)
        return not (ends and all(apart))

    return {*filter(is_joined, evidence.bridge_probes)}


def bridges_as_links(
    evidence: Evidence, bridged: Set[Cable], cables: Set[Cable], chosen: Set[Cable], needs: Needs
) -> set[Cable]:
    """The `bridged` pairs that are needed as links beside the `cables`. The `chosen` go first.

    A bridge with no hosts also stands in for links that are down.
    """
    known, working, links = Components[int](), Components[int](), set()

    def count(link: Cable) -> None:
        known.join(*link.dpids)
        if evidence.state(link)[0] is not State.DOWN:
            working.join(*link.dpids)

    def may_link(pair: Cable) -> bool:
        free = evidence.declared.isdisjoint(pair) and all(map(evidence.is_up, pair))
        return pair in chosen or (free and pair.low.dpid != pair.high.dpid)

    for cable in cables:
        if evidence.neighbours.keys().isdisjoint(cable):
            count(cable)
    unused = {port: ports for ports in Components[Port](bridged).sets() for port in ports}
    for pair in sorted(filter(may_link, bridged), key=lambda pair: (pair not in chosen, pair)):
        ports, (one, other) = unused.get(pair.low, set()), pair.dpids
        others = working if ports.isdisjoint(needs.occupied) else known
        if ports and (others[one] != others[other] or needs.declares(pair)):
            links.add(pair)
            count(pair)
            unused = {port: rest for port, rest in unused.items() if rest is not ports}
    return links


def closed_ports(
    evidence: Evidence, pairs: Iterable[Cable], linked: Set[Port], serving: Set[Port], needs: Needs
) -> dict[Port, Port]:
    """Each segment's ports that must carry nothing, with the one that is used in their place."""
    switches = evidence.switches

    def claim(port: Port) -> tuple[bool, ...]:
        """The highest serves. A switch that is away can be made neither to stop nor to start."""
        serves, connected = port in serving, port.dpid in switches.connected
        taken = port in linked or port.dpid not in switches.names
        return taken, serves, serves != connected, port in needs.occupied

    closed: dict[Port, Port] = {}
    for ports in Components[Port](pairs).sets():
        used = max(sorted(ports), key=claim)
        closed |= dict.fromkeys(ports - {used} - linked, used)
    return closed
