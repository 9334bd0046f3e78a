"""The frames that the controller sends to hosts, each with the tag that its port needs."""

from collections.abc import Iterable, Iterator, Sequence

from controller_app.control.discovery.frames import tagged
from controller_app.control.discovery.links import Discovery
from controller_app.control.hosts.addresses import questions_to
from controller_app.control.hosts.locations import Hosts
from controller_app.control.hosts.membership import Membership
from controller_app.network.vlans import ANY_VLAN, Host
from controller_app.network.wiring import Port


def questions_for(hosts: Hosts, asked: Iterable[tuple[Host, Port]]) -> Iterator[tuple[Port, bytes]]:
    """Those that make each host answer, if it is at that port."""
    for host, port in asked:
        yield from question_at(port, host, [hosts.addresses.latest.get(host)], hosts.membership)


def question_at(
    port: Port, host: Host, addresses: Sequence[str | None], membership: Membership
) -> Iterator[tuple[Port, bytes]]:
    own = membership.at(port).tag_of(host.vlan)
    for tag in membership.tags_at(port) if host.vlan == ANY_VLAN else [own]:
        if tag is not None:
            yield from ((port, tagged(frame, tag)) for frame in questions_to(host, addresses))


def look_ups(hosts: Hosts, discovery: Discovery, now: float) -> Iterator[tuple[Port, bytes]]:
    """Those for the IP addresses that are wanted, at every host port and in each of its VLANs."""
    for frame in hosts.addresses.questions(now):
        for port in discovery.host_ports:
            yield from ((port, tagged(frame, tag)) for tag in hosts.membership.tags_at(port))


def mtu_trials(hosts: Hosts, now: float) -> Iterator[tuple[Port, bytes]]:
    for host, frame in hosts.mtus.tick(hosts.ports, hosts.addresses.latest, now):
        port = hosts.ports[host]
        if (tag := hosts.membership.at(port).tag_of(host.vlan)) is not None:
            yield port, tagged(frame, tag)
