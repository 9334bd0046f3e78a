"""What `check` says about a file that it could read."""

from collections import Counter
from math import inf

import networkx

from controller_app.availability.intervals import duration_s
from controller_app.formats.outages.reader import OutageLog
from controller_app.formats.outages.writer import iso_time
from controller_app.network.topology import Topology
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
    }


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


def topology_lines(found: Json) -> list[str]:
    switches, links = counted(found["switches"], "switch"), counted(found["links"], "link")
    extras = {"parallel link": found["parallel_links"], "declared risk": found["risks"]}
    return [
        f"a topology of {switches} and {links}",
        *(counted(number, thing) for thing, number in extras.items() if number),
        *(
            [f"{found['islands']} islands, with no way between them"]
            if found["islands"] > 1
            else []
        ),
        *naming("links whose failure splits the network", found["bridges"]),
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
