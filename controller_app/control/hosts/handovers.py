"""Following a bridge's hosts to the port that now serves them, and telling the bridge."""

from collections.abc import Iterator
from typing import NamedTuple

from controller_app.control.discovery.frames import notice_of, tagged
from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.roles import Roles
from controller_app.control.hosts.addresses import questions_to
from controller_app.control.hosts.locations import Hosts
from controller_app.network.wiring import Port
from controller_app.pipeline.difference import SWEEP_AFTER_S


class Handover(NamedTuple):
    """A bridge's hosts are served by another port from now on."""

    old: Port
    new: Port


class Handovers:
    """Tells a bridge which port now serves it. Else it would send to the old one for minutes."""

    def __init__(self, discovery: Discovery, hosts: Hosts) -> None:
        self._discovery, self._hosts = discovery, hosts
        self._roles = discovery.roles
        self._repeat_at: dict[Handover, float] = {}

    def tick(self, now: float) -> list[tuple[Port, bytes]]:
        """The frames to send, with their ports: at a handover, and again once it has settled."""
        due = [handover for handover, at in self._repeat_at.items() if now >= at]
        for handover in due:
            del self._repeat_at[handover]
        before, self._roles = self._roles, self._discovery.roles
        settled_at = now + SWEEP_AFTER_S  # no frame that went by the old rules is left by then
        for old, new in _handovers(before, self._roles):
            # If both are still host ports, only the hosts' answers can tell which one has failed.
            if old not in self._discovery.host_ports:
                self._hosts.hand_over(old, new, settled_at)
            self._repeat_at[Handover(old, new)] = settled_at
            due.append(Handover(old, new))
        serving = (handover for handover in due if handover.new in self._discovery.host_ports)
        return [(handover.new, frame) for handover in serving for frame in self._frames(handover)]

    def _frames(self, handover: Handover) -> Iterator[bytes]:
        """Questions that make the bridge's hosts speak, and a notice from each host elsewhere."""
        vlans = self._hosts.membership.at(handover.new)
        for host, port in self._hosts.ports.items():
            if (tag := vlans.tag_of(host.vlan)) is None:
                continue
            if port in handover:
                frames = questions_to(host, [self._hosts.addresses.latest.get(host)], flooded=True)
                yield from (tagged(frame, tag) for frame in frames)
            else:
                yield tagged(notice_of(host.mac), tag)


def _handovers(before: Roles, after: Roles) -> Iterator[Handover]:
    """A handover for each host port that has been closed, and each closed one that now serves."""
    for port in sorted(before.host_ports & after.closed.keys()):
        yield Handover(port, after.closed[port])
    for port in sorted(after.host_ports & before.closed.keys()):
        yield Handover(before.closed[port], port)
