"""No controller: the switches learn, and run Open vSwitch's rapid spanning tree."""

import re
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from controller_app.errors import FatewiseError
from mininet_topos.emulation import ovs
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec

#: In place of a controller's command.
RSTP = ("rapid spanning tree",)
#: For twice the hello time after a change, switches flush what they learn. Nothing shows that.
CHANGE_S = 4.0

_PORT = re.compile(r"^\s*(\S+-eth\d+)\s+(\w+)\s+(\w+)", re.MULTILINE)


class SpanningTree(ControllerProcess):
    """Rooted at the first host's switch, with edge ports, and links that are point to point."""

    def __init__(self, folder: Path, spec: LabSpec) -> None:
        super().__init__(folder, ())
        self._spec = spec

    @property
    def running(self) -> bool:
        return True

    def start(self) -> None:
        """There is no process."""

    def connect(self, bridges: Iterable[str], targets: Sequence[str] = ()) -> None:
        ovs.vsctl(*((name, ("set", kind, name, each)) for kind, name, each in self._settings()))

    def get(self, route: str, **query: str) -> Any:
        raise FatewiseError("spanning tree has no controller to ask.")

    def wait_until_started(self) -> dict[str, Any]:
        return {}

    def wait_until_converged(self, timeout_s: float = 120.0, **counts: int) -> dict[str, Any]:
        """A failure's cost shows in the traffic, so only the first tree is waited for."""
        if "links" in counts:
            wait_for(self._is_a_tree, "a spanning tree", timeout_s)
        return {}

    def unknown_hosts(self, macs: Iterable[str]) -> set[str]:
        return set()

    def wait_until_at_rest(self, links: int) -> None:
        self.wait_until_converged(links=links)
        time.sleep(CHANGE_S)

    def _is_a_tree(self) -> bool:
        """Whether each port forwards, or is a spare."""
        ports = _PORT.findall(ovs.appctl(self._spec.bridges.values(), "rstp/show"))
        return bool(ports) and all(
            state == "Forwarding" or role in ("Alternate", "Backup") for _, role, state in ports
        )

    def _settings(self) -> Iterator[tuple[str, str, str]]:
        spec, config = self._spec, "other_config:rstp-"
        for switch, bridge in spec.bridges.items():
            for each in ("fail_mode=standalone", "rstp_enable=true"):
                yield "Bridge", bridge, each
            yield "Bridge", bridge, f"{config}transmit-hold-count=10"
            for port in spec.edge_interfaces(switch):
                yield "Port", port, f"{config}port-admin-edge=true"
        for switch in [*spec.hosts.values()][:1]:
            yield "Bridge", spec.bridge(switch), f"{config}priority=4096"
        for port in (end for link in spec.topology.links for end in spec.interfaces(link).values()):
            yield "Port", port, f"{config}admin-p2p-mac=1"
            yield "Port", port, f"{config}port-auto-edge=false"
        for host in spec.hosts if spec.topology.has_vlans else ():
            port, (native, tagged) = spec.edge_interface(host), spec.port_vlans(host)
            if tagged:
                yield "Port", port, f"trunks={','.join(map(str, sorted(tagged)))}"
            if native:
                yield "Port", port, f"tag={native}"
                yield "Port", port, f"vlan_mode={'native-untagged' if tagged else 'access'}"
