"""Which VLANs each host port carries, by the topology, and so in which VLAN each host is."""

from collections.abc import Iterator, Mapping

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.errors import some
from controller_app.network.topology import Topology
from controller_app.network.vlans import UNTAGGED, Host, PortVlans, vlans_at
from controller_app.network.wiring import Port

#: A trunk with more VLANs is probed and asked only in those that have hosts.
MOST_PROBED_VLANS = 32


class Membership:
    """The ports' VLANs. One that the file gives by name has them once its switch has named it."""

    def __init__(self, discovery: Discovery, stored: Mapping[Port, PortVlans] | None) -> None:
        #: Of the ports that are given any. None in a flat network. It is replaced at each change.
        self.given = stored
        #: The VLANs in which hosts have been heard.
        self.in_use: set[int] = set()
        self._discovery = discovery
        self._followed: object = None

    def at(self, port: Port) -> PortVlans:
        return vlans_at(port, self.given)

    def tags_at(self, port: Port) -> list[int]:
        """The tags with which to reach all that may be behind a port. The first is none."""
        tagged = self.at(port).tagged
        return [
            UNTAGGED,
            *sorted(tagged if len(tagged) <= MOST_PROBED_VLANS else tagged & self.in_use),
        ]

    def follow(self, file: Topology | None, named: NamedTopology) -> bool:
        """Take in a new file, new switches and new ports. Returns whether VLANs have changed."""
        before, port_names = self.given, self._discovery.port_names
        if not (file and file.has_vlans):
            self.given = self._followed = None
        elif (named, port_names) != self._followed:
            self._followed = named, dict(port_names)
            self.given = found if (found := dict(self._find(named))) != before else before
        return self.given is not before

    def notes(self, file: Topology | None, named: NamedTopology) -> Iterator[str]:
        """A slip in the file would leave a port in the default VLAN without a word."""
        if not (file and any(switch.ports for switch in file.switches.values())):
            return
        discovery, lacking = self._discovery, list[str]()
        ports = {
            (port.dpid, key)
            for port, name in discovery.port_names.items()
            for key in (port.number, name)
        }
        for name, switch in file.switches.items():
            if (dpid := named.dpid_of.get(name)) in discovery.connected:
                lacking += (
                    f"port {key} of {name}" for key, _ in switch.ports if (dpid, key) not in ports
                )
            elif switch.ports and dpid is None and switch.domain in (None, named.domain):
                lacking.append(f"switch {name}")
        if lacking:
            yield f"--topology gives VLANs to what has not been found: {some(lacking)}"

    def _find(self, named: NamedTopology) -> Iterator[tuple[Port, PortVlans]]:
        discovery = self._discovery
        by_name = {(port.dpid, name): port for port, name in discovery.port_names.items()}
        for dpid in discovery.bridges:
            declared = named.topology.switches[named.name_of[dpid]].ports
            if dpid not in discovery.connected and any(isinstance(k, str) for k, _ in declared):
                yield from ((p, v) for p, v in (self.given or {}).items() if p.dpid == dpid)
            for key, vlans in sorted(declared, key=lambda entry: isinstance(entry[0], int)):
                if port := Port(dpid, key) if isinstance(key, int) else by_name.get((dpid, key)):
                    yield port, vlans  # its number counts over its name


def in_new_vlans(
    hosts: Mapping[Host, Port],
    old: Mapping[Port, PortVlans] | None,
    new: Mapping[Port, PortVlans] | None,
) -> dict[Host, Host]:
    """What each host is once the ports' VLANs have changed. It goes on sending the same tag."""
    found = {}
    for host, port in hosts.items():
        before, after = vlans_at(port, old), vlans_at(port, new)
        if before is after:
            found[host] = host
        elif (tag := before.tag_of(host.vlan)) is not None and (
            vlan := after.vlan_of(tag)
        ) is not None:
            found[host] = Host(host.mac, vlan)
    return found
