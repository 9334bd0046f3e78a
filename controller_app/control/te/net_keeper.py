"""When the safety net is worked out again: for new wiring, drains and risks, not for a failure."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.background_job import BackgroundJob, Work
from controller_app.control.state.installation import InstallReport
from controller_app.control.te.net_job import NetJob, TrainedNet, work_out
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.tag_allocator import TagAllocator
from controller_app.network.topology import Topology
from controller_app.pipeline.fabric import Egress, Fabric
from controller_app.pipeline.safety_net import NetIntent
from controller_app.routing.safety_net.net import SafetyNet

NO_NET = NetIntent({}, {})
NET_SUBJECT = "safety net"

log = logging.getLogger(__name__)


class _Inputs(NamedTuple):
    """All that a net depends on. Latencies are no part of that."""

    names: tuple[object, ...]
    switches: frozenset[int]
    edges: frozenset[int]
    most_layers: int
    learned: list[tuple[str, ...]]
    drained: set[str]


class NetKeeper:
    """Keeps the wanted net up to date."""

    def __init__(self, discovery: Discovery, path_sets: PathSets, allocator: TagAllocator) -> None:
        #: None until one is worked out. Till then the switches keep the net that they have.
        self.wanted: NetIntent | None = None
        #: By dpid, the most layers that a switch has room for, where it has refused more.
        self.room: dict[int, int] = {}
        self._discovery, self._path_sets, self._allocator = discovery, path_sets, allocator
        self._job = BackgroundJob[_Inputs, TrainedNet](NET_SUBJECT, apart=True)
        #: Whether `wanted` is for the network as it is now.
        self._current = False
        self._report = InstallReport()
        #: What the wanted net was worked out from. None while another is on its way.
        self._wanted_for: _Inputs | None = None
        self._named: NamedTopology | None = None

    @property
    def ready(self) -> bool:
        """Whether the switches have the net for the network as it is, whole."""
        has_it = self._report.net_is_whole and self._report.net_in_force is self.wanted
        return self._current and has_it and not self._allocator.net_is_waiting

    @property
    def net(self) -> SafetyNet | None:
        """The wanted net. None while it is being worked out."""
        if self.wanted is NO_NET:
            return SafetyNet(Topology({}, {}), 0) if self._current else None
        return self._job.result.net if self._job.result and self._current else None

    def take_report(self, report: InstallReport) -> None:
        """Halve the layers if a switch has no room for the net beside its paths."""
        self._report = report
        if report.full:
            layers = self._job.result.deepest if self._job.result else self._most_layers
            self.room |= dict.fromkeys(report.full, min(layers, self._most_layers) // 2)
            self.wanted, self._current = None, False

    def reconfigure(self) -> None:
        """Forget which switches had no room, so that the whole net is tried again."""
        self.room = {}

    def tick(self, states: LinkStates, confirmed: Fabric | None, now: float) -> list[Work]:
        tags = self._entry_tags(states, now)
        self.room = {dpid: n for dpid, n in self.room.items() if dpid in self._discovery.connected}
        self._current = False
        answered = self._path_sets.answered
        if not answered or not answered.has_network_of(states):
            return []
        # It is worked out while this network's first paths are installed, and comes after them.
        has_paths = confirmed is not None and confirmed.net_tags == tags
        inputs = self._inputs(states)
        if not (inputs.most_layers and tags and inputs.edges):
            if has_paths:
                self.wanted, self._current = NO_NET, True
            return []
        if not has_paths and (self._discovery.probing or self._discovery.newcomers):
            return []
        work = self._job.ask(inputs, lambda: partial(work_out, _job(states.named, inputs)), now)
        self._current = has_paths and self._job.up_to_date
        self._wanted_for = inputs if self._current else None
        if self._current and (trained := self._job.result):
            topology = trained.net.topology
            if self._named is not states.named:  # its ways are shown with their latencies
                topology = _job(states.named, inputs).topology
            trained.net.use(topology, self._path_sets.settings.reroute)
            self._named, old = states.named, self.wanted or NO_NET
            has_vlans = confirmed is not None and confirmed.vlans is not None
            wanted = NetIntent(trained.steps, tags, _away(states, inputs.switches), has_vlans)
            if old.steps is not wanted.steps or old.tags is not wanted.tags:
                self.wanted = wanted
                log.info("a new safety net, of up to %d layers", trained.net.layer_count)
            elif (old.away, old.has_vlans) != (wanted.away, has_vlans):
                self.wanted = wanted
        return work

    def _entry_tags(self, states: LinkStates, now: float) -> Mapping[Egress, int]:
        """The tags by which frames may enter the net. A path that holds one is planned again."""
        borders = {port.dpid for port in states.named.neighbours}
        egresses = {Egress(dpid, False) for dpid in states.edges}
        egresses |= {Egress(dpid, True) for dpid in borders if len(borders) > 1}
        needed = self._path_sets.settings.safety_net and len(states.edges) > 1
        if self._allocator.claim_for_net(egresses if needed else set()):
            self._path_sets.refresh()
        if answered := self._path_sets.answered:
            self._allocator.release_to_net(answered.edges, now)
        return self._allocator.net_tags

    @property
    def _most_layers(self) -> int:
        return min([self._path_sets.settings.safety_net, *self.room.values()])

    def _inputs(self, states: LinkStates) -> _Inputs:
        """What the net is to be worked out from.

        A new net is for the switches in service, since it cannot be installed in others. The net in
        force is kept if its inputs differ only by switches that are away.
        """
        discovery, kept = self._discovery, self._wanted_for
        in_service = frozenset(discovery.connected - discovery.set_aside)
        if kept and self._report.net_in_force is self.wanted:
            with_away = in_service | kept.switches.intersection(discovery.bridges)
            if (inputs := self._inputs_for(with_away, states)) == kept:
                return inputs
        return self._inputs_for(in_service, states)

    def _inputs_for(self, switches: frozenset[int], states: LinkStates) -> _Inputs:
        learned = sorted(group.links for group in self._path_sets.plan.groups)
        edges = states.edges & switches
        names = states.named.name_of, states.named.link_of, states.named.topology.risk_groups
        last_resort = states.drained | states.narrow
        return _Inputs(names, switches, edges, self._most_layers, learned, last_resort)


def _away(states: LinkStates, in_net: frozenset[int]) -> frozenset[int]:
    """The switches that the net leaves out, but for those whose links are all down."""
    named = states.named
    if len(in_net) == len(named.name_of):
        return frozenset()
    cables = (cable for cable, link in named.link_of.items() if link not in states.down)
    return frozenset(dpid for cable in cables for dpid in cable.dpids) - in_net


def _job(named: NamedTopology, inputs: _Inputs) -> NetJob:
    known, links, rim = named.topology, {}, set[str]()
    for cable, id_ in named.link_of.items():
        if inputs.switches.issuperset(cable.dpids):
            one, other = (named.name_of[dpid] for dpid in cable.dpids)
            ports = cable.low.number, cable.high.number
            links[id_] = replace(known.links[id_], ends=(one, other), ports=ports)
        else:
            rim.update(named.name_of[dpid] for dpid in inputs.switches.intersection(cable.dpids))
    switches = {name: s for name, s in known.switches.items() if s.dpid in inputs.switches}
    destinations = [named.name_of[dpid] for dpid in inputs.edges]
    topology = Topology(switches, links, known.risks)
    return NetJob(topology, inputs.most_layers, inputs.learned, inputs.drained, destinations, rim)
