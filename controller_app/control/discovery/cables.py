"""Which of the cables that LLDP has crossed are still there.

A cable that has only gone silent or down stays, and is an outage. To disprove it takes something
that was seen: another switch's probe, a bridge, or a host's frame.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from controller_app.control.discovery.evidence import Evidence, Sighting
from controller_app.network.wiring import Cable, Port

#: A link's port leads to a bridge once so many probes have crossed with no LLDP among them.
#: On a link that only loses frames, each of the two kinds is as likely to get through.
WITHOUT_LLDP = 24


class Cables(NamedTuple):
    """The cables that stand. A port is in at most one of the links."""

    links: set[Cable]
    #: From a switch to itself, or to a third switch on a hub.
    unusable: set[Cable]
    #: The ports of links that have not been heard since another probe came in there.
    contested: set[Port]


def find_cables(evidence: Evidence) -> Cables:
    """The cables that nothing disproves. Of two that share a port, the earlier is the link."""
    at_port = defaultdict[Port, list[Cable]](list)
    for cable in (cable for cable in evidence.lldp if cable.low != cable.high):
        at_port[cable.low].append(cable)
        at_port[cable.high].append(cable)
    bridge_probes = evidence.bridge_probes.items()
    bridged = {port for pair, seen in bridge_probes if seen.times >= WITHOUT_LLDP for port in pair}
    found, taken = Cables(set(), set(), set()), set[Port]()
    for cable, seen in evidence.lldp.items():
        if not bridged.isdisjoint(cable) or has_host(evidence, cable, seen):
            continue
        if cable.low.dpid == cable.high.dpid or not taken.isdisjoint(cable):
            # A probe that came back says less than one that has crossed.
            if _is_heard(evidence, cable) and (cable.low != cable.high or not at_port[cable.low]):
                found.unusable.add(cable)
            continue
        sharing = (*at_port[cable.low], *at_port[cable.high])
        rivals = [other for other in sharing if other != cable and _is_heard(evidence, other)]
        if (rivals and not _is_heard(evidence, cable)) or _has_moved(evidence, cable):
            continue
        if any(evidence.lldp[rival].first_at > seen.last_at for rival in rivals):
            found.contested.update(cable)
        found.links.add(cable)
        taken.update(cable)
    return found


def has_host(evidence: Evidence, link: Cable, seen: Sighting) -> bool:
    """Whether a host has spoken at an end of the link, and the probes sent from there are lost."""
    for port, far in (link, link[::-1]):
        end = evidence.ports.get(port)
        spoke = end and seen.last_at <= end.host_at and end.probed_after(end.host_at, rounds=1)
        if spoke and evidence.misses(port, far, seen.last_at):
            return True
    return False


def _is_heard(evidence: Evidence, cable: Cable) -> bool:
    last_at = evidence.lldp[cable].last_at
    missed = (evidence.misses(port, far, last_at) for port, far in cable.hops)
    return all(map(evidence.is_up, cable)) and not any(missed)


def _has_moved(evidence: Evidence, cable: Cable) -> bool:
    """Whether two switches' only link was unplugged at both ends, and then joined other ports."""
    low, high = evidence.ports.get(cable.low), evidence.ports.get(cable.high)
    if not (low and high and low.fault and high.fault):
        return False
    others = [*_others_between(evidence, cable)]
    return len(others) == 1 and others[0].first_at > max(low.since, high.since)


def _others_between(evidence: Evidence, cable: Cable) -> Iterator[Sighting]:
    for other, seen in evidence.lldp.items():
        if other.low.dpid == cable.low.dpid and other.dpids == cable.dpids and other != cable:
            yield seen
