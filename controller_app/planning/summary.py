"""What `check` says about a file that it could read."""

from collections import Counter
from dataclasses import asdict
from math import inf

import networkx

from controller_app.availability.intervals import duration_s
from controller_app.formats.notes import Account
from controller_app.formats.outages.reader import OutageLog
from controller_app.formats.outages.writer import iso_time
from controller_app.network.topology import Topology
from controller_app.network.vlans import DEFAULT_VLAN, as_ranges
from controller_app.planning.wording import counted, duration, naming
from controller_app.routing.reports import Json


def topology_summary(topology: Topology) -> Json:
    graph: networkx.MultiGraph[str] = networkx.MultiGraph()
    graph.add_nodes_from(topology.switches)
    graph.add_edges_from(link.ends for link in topology.links.values())
    bridges = set(map(frozenset, networkx.bridges(graph)))
    between = Counter(frozenset(link.ends) for link in topology.links.values())
    return {
        "kind": "topology",
        "switches": len(topology.switches),
        "links": len(topology.links),
        "parallel_links": sum(count - 1 for count in between.values()),
        "risks": len(topology.risks),
        "islands": networkx.number_connected_components(graph),
        "bridges": [k.id for k in topology.links.values() if frozenset(k.ends) in bridges],
        "vlans": _vlans(topology),
    }


def _vlans(topology: Topology) -> list[Json]:
    """Each VLAN that a port is given, with how many ports carry it untagged and tagged."""
    ports = [vlans for switch in topology.switches.values() for _, vlans in switch.ports]
    native = Counter(vlans.native for vlans in ports if vlans.native)
    tagged = Counter(vlan for vlans in ports for vlan in vlans.tagged)
    return [
        {"id": vlan, "native_ports": native[vlan], "tagged_ports": tagged[vlan]}
        for vlan in sorted(native | tagged)
    ]


def log_summary(log: OutageLog) -> Json:
    return {
        "kind": "log",
        "outages": sum(map(len, log.outages.values())),
        "links": len(log.outages),
        "seconds_down": round(sum(duration_s(ahw.failed) for ahw in log.history(0).values()), 3),
        "start": iso_time(log.window[0]) if log.outages else None,
        "end": iso_time(log.window[1]) if log.outages else None,
        "still_down": sorted(
            k for k, spans in log.outages.items() if any(up == inf for _, up in spans)
        ),
        "skipped_rows": log.skipped_rows,
    }


def account_summary(account: Account) -> Json:
    reasons = [*map(asdict, account.ignored.values())]
    ignored = sum(each["count"] for each in reasons)
    return {"unit": account.unit, "used": account.used, "ignored": ignored, "reasons": reasons}


def account_lines(account: Account) -> list[str]:
    ignored = sum(each.count for each in account.ignored.values())
    return [
        f"used {account.counted(account.used)}, and ignored {ignored:,}" + ":" * bool(ignored),
        *(f"  {account.described(each)}" for each in account.ignored.values()),
    ]


def topology_lines(found: Json) -> list[str]:
    switches, links = counted(found["switches"], "switch"), counted(found["links"], "link")
    extras = {"parallel link": found["parallel_links"], "declared risk": found["risks"]}
    ports = {vlan["id"]: vlan["native_ports"] + vlan["tagged_ports"] for vlan in found["vlans"]}
    alone = (vlan for vlan, count in ports.items() if count == 1 and vlan != DEFAULT_VLAN)
    return [
        f"a topology of {switches} and {links}",
        *(counted(number, thing) for thing, number in extras.items() if number),
        *(
            [f"{found['islands']} islands, with no way between them"]
            if found["islands"] > 1 and found["links"]
            else []
        ),
        *naming("links whose failure splits the network", found["bridges"]),
        *naming("VLANs", [*map(str, as_ranges(ports))]),
        *naming("VLANs with only one port", [*map(str, as_ranges(alone))]),
    ]


def log_lines(found: Json) -> list[str]:
    period = (
        f"from {found['start']} to {found['end']}, {duration(found['seconds_down'])} down in all"
    )
    return [
        f"a log of {counted(found['outages'], 'outage')} on {counted(found['links'], 'link')}",
        *[period] * bool(found["outages"]),
        *naming("still down at the end", found["still_down"]),
    ]
