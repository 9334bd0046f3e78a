"""The rules between domains.

    leaving:   the usual paths to a border -> EGRESS -> DELIVER -> primary route, else the backup
    passing:   PORT -> PATH -> fast failover -> the next link, a bypass, or back
    entering:  PORT -> DESTINATION, and on like a frame from one of the border's own hosts

A broadcast is copied by one border, once for each other domain. What has come from another domain,
or from another border, is marked in its metadata and is never sent to another domain. So there is
no storm, whatever two domains believe about where a host is.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from controller_app.network.vlans import Host
from controller_app.pipeline.caches import cached
from controller_app.pipeline.crankback import (
    FALLBACK,
    NORMAL,
    PORT_URGENT,
    URGENT,
    Attempt,
    failover,
    first_of,
)
from controller_app.pipeline.domains.intent import BorderTag
from controller_app.pipeline.domains.transit import Mark, Ways
from controller_app.pipeline.fields import (
    BACKWARD,
    FROM_OWN_HOST,
    OUTWARD,
    STAYS_INSIDE,
    domain_number,
)
from controller_app.pipeline.inner_tags import with_tag
from controller_app.pipeline.rules import (
    ANY_TAG,
    CONTROLLER,
    IN_PORT,
    LLDP_ADDRESS,
    Action,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    GroupType,
    Match,
    Output,
    PushVlan,
    SetPcp,
    Table,
)

_TO_ALL = 40  # a priority, below that of the switch's own hosts


@dataclass
class Border:
    """What only a border does."""

    #: The dpids of the domain's borders.
    fellows: frozenset[int]
    #: The domain of each foreign host. Here and in `clients`, a host's VLAN is the tag to match.
    hosts: Mapping[Host, str]
    #: The far port's MAC address, by our port.
    neighbours: dict[int, str] = field(default_factory=dict)
    #: Where routes end.
    arrivals: list[BorderTag] = field(default_factory=list)
    #: By domain.
    departures: dict[str, Ways] = field(default_factory=dict)
    #: The hosts whose broadcasts it takes to other domains.
    clients: set[Host] = field(default_factory=set)


@cached
def junction_flow(arrival: Mark, ways: Ways) -> Flow:
    port, tag, bits = arrival
    key = FlowKey(Table.PATH, NORMAL, Match(in_port=port.number, vlan_vid=tag, vlan_pcp=bits))
    return key, first_of(_attempts(ways), port.number)


def border_flows(
    border: Border, to_all: Mapping[int, tuple[Action, ...]], leaving_path: tuple[Action, ...]
) -> Iterator[Flow]:
    """`to_all` has, by tag, the actions that reach the border's own hosts."""
    yield from _to_neighbours(border.neighbours)
    for port, tag in border.arrivals:
        arrived = Match(in_port=port.number, vlan_vid=tag, vlan_pcp=OUTWARD)
        entering = Effect(leaving_path, metadata=STAYS_INSIDE, goto=Table.DESTINATION)
        yield FlowKey(Table.PORT, URGENT - 1, arrived), entering
    for host, domain in border.hosts.items():
        yield _foreign_host(host, domain)
    yield from _departures(border, to_all)


def _to_neighbours(neighbours: Mapping[int, str]) -> Iterator[Flow]:
    for port, address in neighbours.items():
        # Sent back, a neighbour's probes prove the link to it even while our controller is dead.
        probe = Match(in_port=port, eth_src=address, eth_dst=LLDP_ADDRESS)
        mirror = Effect((Output(CONTROLLER), Output(IN_PORT)))
        yield FlowKey(Table.PORT, PORT_URGENT + 1, probe), mirror
        # A route that is unknown or refused here is like one that is broken.
        stray = Match(in_port=port, vlan_vid=ANY_TAG, vlan_pcp=OUTWARD)
        yield FlowKey(Table.PATH, FALLBACK, stray), Effect((SetPcp(BACKWARD), Output(IN_PORT)))


@cached
def _foreign_host(host: Host, domain: str) -> Flow:
    """It comes before apps' flows, which are for the frames that are delivered here."""
    leaving = FlowKey(Table.EGRESS, NORMAL, Match(metadata=FROM_OWN_HOST, eth_dst=host.mac))
    return with_tag(host.vlan, leaving, Effect(metadata=domain_number(domain), goto=Table.DELIVER))


def _departures(border: Border, to_all: Mapping[int, tuple[Action, ...]]) -> Iterator[Flow]:
    """A route may set out by the link that the frame came in on, and that needs its own rule."""
    routes = {domain: _attempts(ways) for domain, ways in sorted(border.departures.items()) if ways}
    inward = {port for attempts in routes.values() for (port, _), _ in attempts}
    for in_port in (None, *sorted(inward - border.neighbours.keys())):
        priority, copies = NORMAL + (in_port is not None), []
        for domain, attempts in routes.items():
            copies.append(Bucket((PushVlan(), failover(attempts, in_port))))
            if in_port in (None, *(port for (port, _), _ in attempts)):
                match = Match(in_port=in_port, metadata=domain_number(domain))
                yield FlowKey(Table.DELIVER, priority, match), Effect(copies[-1].actions)
        export = Group(GroupType.ALL, tuple(copies))
        for mac, tag in sorted(border.clients) if copies else ():
            unknown = Match(in_port=in_port, metadata=FROM_OWN_HOST, eth_src=mac)
            key = FlowKey(Table.DELIVER, _TO_ALL + 2 * (in_port is not None), unknown)
            yield with_tag(tag, key, Effect((*to_all.get(tag, ()), export)))


def _attempts(ways: Ways) -> list[Attempt]:
    """A second way by the same port would never be taken."""
    attempts: dict[int, Attempt] = {}
    for port, tag, bits in ways:
        attempts.setdefault(port.number, ((port.number, tag), bits))
    return list(attempts.values())
