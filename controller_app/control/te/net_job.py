"""Working out a safety net for the live network. It runs in a process of its own."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from controller_app.network.topology import Topology
from controller_app.pipeline.safety_net import Step
from controller_app.routing.safety_net.layers import steps
from controller_app.routing.safety_net.net import SafetyNet


class NetJob(NamedTuple):
    """All that a net depends on. Each switch has its dpid, and each link its ports."""

    topology: Topology
    most_layers: int
    learned: Collection[Collection[str]]
    drained: Collection[str]
    destinations: Collection[str]
    #: The neighbours of the switches that are left out.
    rim: Collection[str] = ()


class TrainedNet(NamedTuple):
    """A net, and each switch's part in it."""

    net: SafetyNet
    #: By switch, and then by destination.
    steps: Mapping[int, Mapping[int, tuple[Step, ...]]]

    @property
    def deepest(self) -> int:
        """The most layers that a destination has needed."""
        return max(len(self.net.layers(destination)) for destination in self.net.destinations)


def work_out(job: NetJob) -> TrainedNet:
    topology = job.topology
    net = SafetyNet(topology, job.most_layers, job.learned, job.drained, job.destinations)
    mesh, shared = net.mesh, dict[Step, Step]()
    dpids = [topology.switches[name].dpid or 0 for name in mesh.switches]
    rim = {mesh.switch_number[name] for name in job.rim}
    port_of = {
        (mesh.switch_number[end], mesh.link_number[link.id]): port
        for link in topology.links.values()
        for end, port in zip(link.ends, link.ports or (), strict=True)
    }
    found: dict[int, dict[int, tuple[Step, ...]]] = {dpid: {} for dpid in dpids}
    for destination in net.destinations:
        layers = net.layers(destination)
        here: dict[int, dict[Step, None]] = {switch: {} for switch in layers[0].order}
        for (switch, layer, link), arcs in steps(mesh, layers, rim).items():
            if choices := tuple((port_of[switch, arc.link], then) for arc, then in arcs.items()):
                in_port = None if link is None else port_of[switch, link]
                step = layer, in_port if in_port == choices[-1][0] else None, choices
                here[switch][shared.setdefault(step, step)] = None
        for switch, its_steps in here.items():
            found[dpids[switch]][dpids[destination]] = tuple(its_steps)
    net.forget_sample()
    return TrainedNet(net, found)
