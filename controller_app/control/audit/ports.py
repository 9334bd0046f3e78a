"""What the ports' counters show: a port that sends nothing, and frames that go round a loop."""

from collections.abc import Sequence

from controller_app.control.audit.samples import Flows, Increase, Sample, increase_at, increase_of
from controller_app.control.discovery.links import Discovery
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.rules import ANY_TAG, Match, Table

#: A port is judged once it has been given so many probes, and is blocked if it has sent under a
#: part of that. Its own interface may send a little.
PROBES_TO_JUDGE, SENT_SHARE = 6, 0.25
#: A link in a storm carries at least so many frames a second, of which less than this are ours.
STORM_PPS, OUR_SHARE = 1000, 0.25
#: The flows that count our frames on each link.
FROM_LINKS = Flows(Table.PORT, Match(vlan_vid=ANY_TAG))


class BlockedPorts:
    """Those that receive, and do not send what they are given.

    That is all that OpenFlow shows of Open vSwitch's spanning tree: the port's state stays live.
    """

    def __init__(self, discovery: Discovery) -> None:
        self.found: set[Port] = set()
        self._discovery = discovery
        #: The sample from which each port is judged next.
        self._since: dict[Port, Sample] = {}

    def take(self, sample: Sample) -> None:
        since, self._since = self._since, {}
        for port, new in sample.ports.items():
            earlier, seen = since.get(port), self._discovery.evidence.ports.get(port)
            self._since[port] = sample
            if not (earlier and seen) or max(seen.since, seen.heard_at) > earlier.asked_at:
                self.found.discard(port)
            elif (probes := sample.probes[port] - earlier.probes[port]) < PROBES_TO_JUDGE:
                self._since[port] = earlier
            elif not 0 <= new.sent - earlier.ports[port].sent < SENT_SHARE * probes:
                self.found.discard(port)
            elif new.received > earlier.ports[port].received:
                self.found.add(port)
        self.found &= self._since.keys()


def storms(discovery: Discovery, samples: Sequence[Sample]) -> dict[Cable, float]:
    """The frames a second on each link where most are none that a switch of ours has tagged.

    What comes in at the host ports is no measure: hosts answer the frames that circle.
    """
    inner_s, found = samples[-2].asked_at - samples[1].asked_at, dict[Cable, float]()
    for port, cable in discovery.cable_at.items():
        if (
            received := increase_at(port, "received", samples)
        ) and received.inner > STORM_PPS * inner_s:
            ours = _taken_by_our_flows(port, samples)
            every = increase_at(port, "received_octets", samples)
            if ours and every and ours.outer < OUR_SHARE * every.inner:
                found[cable] = max(found.get(cable, 0.0), received.inner / inner_s)
    return found


def _taken_by_our_flows(port: Port, samples: Sequence[Sample]) -> Increase | None:
    """A border has one for each route that ends there. None if they have changed meanwhile."""
    counts = [
        {
            key: octets
            for key, octets in sample.octets.get(port.dpid, {}).items()
            if key.table == Table.PORT and key.match.in_port == port.number
        }
        for sample in samples
    ]
    if not all(each and each.keys() == counts[0].keys() for each in counts):
        return None
    return increase_of(sum(each.values()) for each in counts)
