"""The ways that packets take now: the switches' confirmed rules, run through the tracer."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from math import inf
from typing import NamedTuple

from controller_app.availability.timeline import Cause
from controller_app.control.operator.view import View
from controller_app.network.vlans import UNTAGGED, inner_tag, vlans_at
from controller_app.network.wiring import Port
from controller_app.pipeline.fields import is_in_net
from controller_app.pipeline.foreign_flows import as_for_ofctl
from controller_app.pipeline.inner_tags import HIDDEN_TAGS
from controller_app.pipeline.rules import GroupType, Table
from controller_app.pipeline.tracer import Frame, Start, Trace, Tracer, Visit
from controller_app.routing.reports import Json

#: A unicast address that no host has, for a frame between two switches.
_NOBODY = "02:fa:7e:00:00:00"


class End(NamedTuple):
    """A host, or with no MAC address, any host of a switch."""

    port: Port
    mac: str | None = None
    vlan: int = UNTAGGED


class Ways:
    """Traces frames through the rules of a view, as if the links in `failed` were cut too."""

    def __init__(self, view: View, failed: Collection[str], give_way: Callable[[], object]) -> None:
        self._view, self._named, self._rules = view, view.named, view.rules
        causes = {link: view.cause_of(link) for link in view.states.down}
        # The switches see neither of these, and go on sending into the link.
        self._silent = {link for link, cause in causes.items() if cause is Cause.SILENT} - {*failed}
        cut = {link for link, cause in causes.items() if cause not in (Cause.SILENT, Cause.LOSS)}
        self._cut = [self._named.cable_of[link] for link in cut.union(failed)]
        self._link_at = {port: k for cable, k in self._named.link_of.items() for port in cable}
        self._tracer = Tracer(
            {dpid: rules.paths for dpid, rules in self._rules.items()},
            self._named.link_of,
            {dpid: rules.net for dpid, rules in self._rules.items()},
            give_way,
            lambda dpid: 1 if view.vlans is None or dpid in view.see_one_tag else 2,
        )

    def between(self, source: End, target: End, with_rules: bool = False) -> list[Json]:
        """The ways for the different buckets of the ingress's select group, the most used first."""
        given = self._view.vlans
        if given is not None and source.vlan != target.vlan:
            return [self._not_in_one_vlan(source, target, with_rules)]
        start, tag = Start(), vlans_at(source.port, given).tag_of(source.vlan)
        if not (source.mac and target.mac):
            local = source.port.dpid == target.port.dpid
            start = Start(Table.EGRESS if local else Table.ROUTE, target.port.dpid)
            tag = tag if given is None else inner_tag(source.vlan)
        tags = () if tag is None or tag == UNTAGGED else ((tag, 0),)
        frame = Frame(source.mac or _NOBODY, target.mac or _NOBODY, tags)
        at = source.port if start == Start() else source.port._replace(number=0)

        def trace(flow_hash: int) -> Trace:
            return self._tracer.trace(frame._replace(flow_hash=flow_hash), at, self._cut, start)

        selects = [g for g in trace(0).visits[0].groups if g.type is GroupType.SELECT]
        slots = [bucket.actions for group in selects[:1] for bucket in group.buckets] or [()]
        known = self._fields(source, "src", "spa") | self._fields(target, "dst", "tpa")
        ways: dict[tuple[object, ...], Json] = {}
        for actions, count in Counter(slots).most_common():
            way = self._way(trace(slots.index(actions)), known, with_rules)
            same = ways.setdefault((way["by"], *way["links"]), way)
            same["share"] += count / len(slots)
        return sorted(ways.values(), key=lambda way: -way["share"])

    def _not_in_one_vlan(self, source: End, target: End, with_rules: bool) -> Json:
        switch = self._named.name_of[source.port.dpid]
        reason = f"only a router leads from VLAN {source.vlan} to VLAN {target.vlan}"
        way = {"switches": [switch], "links": [], "share": 1.0, "delivered": False, "by": "working"}
        way |= {
            "crankbacks": [],
            "foreign_flows": [],
            "dropped": {"switch": switch, "reason": reason},
        }
        return way | ({"rules": []} if with_rules else {})

    def _fields(self, end: End, of_ip: str, of_arp: str) -> dict[str, list[object]]:
        """The values that an end gives to the fields of its packets, as far as they are known."""
        own = [address for host, address in self._view.addresses if host.mac == end.mac]
        ipv4: list[object] = [address for address in own if "." in address]
        return {
            f"eth_{of_ip}": [end.mac] * bool(end.mac),
            f"ipv4_{of_ip}": ipv4,
            f"arp_{of_arp}": ipv4,
        }

    def _foreign_flows(self, visit: Visit, known: Mapping[str, list[object]]) -> Iterator[Json]:
        """Those that come before the flows which the frame meets. It may start past some tables."""
        rules, first = self._rules.get(visit.at.dpid), visit.flows[0].table if visit.flows else 0
        met = dict.fromkeys(range(first), 0) | {key.table: key.priority for key in visit.flows}
        known = {**known, "in_port": [visit.at.number] * bool(visit.at.number)}
        for flow in rules.foreign if rules else ():
            if flow.key.priority >= met.get(flow.key.table, inf) and flow.may_take(known):
                yield {"switch": self._named.name_of[visit.at.dpid], "flow": str(flow)}

    def _way(self, trace: Trace, known: Mapping[str, list[object]], with_rules: bool) -> Json:
        links = [self._link_at[hop.leaves] for hop in trace.crossed]
        silent = next((at for at, link in enumerate(links) if link in self._silent), None)
        visits = trace.visits[: None if silent is None else silent + 1]
        switches = [self._named.name_of[visit.at.dpid] for visit in visits]
        reason = self._why_dropped(trace) if silent is None else f"link {links[silent]} is silent"
        steps = switches, visits, trace.crossed, trace.visits[1:]
        way = {
            "switches": switches,
            "links": links[: len(visits) - 1],
            "share": 0.0,
            "delivered": not reason,
            "by": self._carrier(visits),
            "crankbacks": [
                {"switch": switch, "link": self._link_at[visit.dead[0]]}
                for switch, visit, hop, then in zip(*steps, strict=False)
                if hop.leaves == visit.at and visit.dead and not _in_net(then)
            ],
            "foreign_flows": [
                flow for visit in visits for flow in islice(self._foreign_flows(visit, known), 3)
            ],
            "dropped": reason and {"switch": switches[-1], "reason": reason},
        }
        return way | ({"rules": [*map(self._rules_met, visits)]} if with_rules else {})

    def _why_dropped(self, trace: Trace) -> str | None:
        last = trace.visits[-1]
        if trace.delivered:
            return None
        if last.at.dpid not in self._rules:
            return "it is not connected, so its rules are not known"
        if last.flows and last.flows[-1].match.other in HIDDEN_TAGS:
            return "its vlan-limit is 1, which is too low for a host's tagged frames"
        if trace.looped or trace.to_controller:
            return "it loops" if trace.looped else "it goes to the controller, as a new host's does"
        if last.dead:
            links = ", ".join(dict.fromkeys(self._link_at[port] for port in last.dead))
            return f"every way on from there is down: {links}"
        return "the safety net has no way left" if _in_net(last) else "no path is left"

    def _carrier(self, visits: list[Visit]) -> str:
        if any(map(_in_net, visits)):
            return "safety-net"
        fabric, first, last = self._view.fabric, visits[0].at.dpid, visits[-1]
        pair = fabric.path_sets.get((min(first, last.at.dpid), max(first, last.at.dpid)))
        spare = (each.tunnel.backup for each in fabric.reserved.values())
        on_backup = any(
            last.frame.tags and path.tag == last.frame.tags[0][0] and last.at in hop
            for path in (*(pair.backups if pair else ()), *filter(None, spare))
            for hop in path.hops
        )
        return "backup" if on_backup else "working"

    def _rules_met(self, visit: Visit) -> Json:
        rules = self._rules.get(visit.at.dpid)
        return {
            "switch": self._named.name_of[visit.at.dpid],
            "in_port": visit.at.number or None,
            "tag": visit.frame.tags[0][0] if visit.frame.tags else None,
            "flows": [",".join(as_for_ofctl(key)) for key in visit.flows],
            "groups": [rules.group_ids[g] for g in visit.groups if rules and g in rules.group_ids],
        }


def _in_net(visit: Visit) -> bool:
    return any(is_in_net(key.match) for key in visit.flows)
