"""A switch as a machine of its own: a network namespace, an Open vSwitch, and a control cable.

One shared Open vSwitch keeps the counters of all switches in step, which real ones never are.
"""

from contextlib import ExitStack
from ipaddress import IPv4Address
from typing import Any

from mininet.node import OVSSwitch

from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import network_of, run

#: The controllers' end of every control cable. Each switch has this address plus its dpid.
CONTROLLERS = IPv4Address("169.254.0.1")


class SeparateSwitch(OVSSwitch):  # type: ignore[misc]
    """Its network namespace has its name."""

    def __init__(self, name: str, daemons: ExitStack, **options: Any) -> None:
        super().__init__(name, **{**options, "inNamespace": True, "batch": False})
        self.inNamespace = False  # or Mininet would refuse to start it
        self._folder, self._daemons = ovs.folder_of(name), daemons

    def start(self, controllers: Any) -> None:
        name, address = self.name, CONTROLLERS + int(self.dpid, 16)
        self._folder.mkdir()
        run("ip", "netns", "attach", name, str(self.pid))
        self._daemons.callback(run, "ip", "netns", "delete", name)
        near = (
            f"link add control-{name} up type veth peer name control netns {name}",
            f"address add {CONTROLLERS} peer {address} dev control-{name}",
        )
        run("ip", "-batch", "-", text="\n".join(near))
        far = f"link set control up\naddress add {address} peer {CONTROLLERS} dev control"
        run("ip", "-netns", name, "-batch", "-", text=far)
        with network_of(self.pid):
            self.switch_pid = self._daemons.enter_context(ovs.open_vswitch(self._folder))
        # So that `ovs-ofctl` finds the bridge from anywhere in the lab.
        (self._folder.parent / f"{name}.mgmt").symlink_to(self._folder / f"{name}.mgmt")
        self.cmd("export", *(f"{key}={value}" for key, value in ovs.places(self._folder).items()))
        super().start(controllers)
