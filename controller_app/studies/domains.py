"""Li, Ruepp, Dittmann and Manolova, Table I: the three repairs of a failure inside a domain.

On random networks of five domains, each inner link that a route crosses in transit is failed in
turn. A frame is traced through the rules just after that, and again once the controllers are done.
The time to recover runs from the failure's detection until the switch that repairs it has heard:
that is, until the first frame is back there. The paper's switches drop what they cannot forward,
and so lose all that passes the repairing switch in twice that time.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise, product
from random import Random
from statistics import fmean

from controller_app.control.state.options import Options
from controller_app.network.topology import Topology
from controller_app.pipeline.tracer import Trace
from controller_app.planning.domains import AllDomains
from controller_app.routing.settings import REPAIR_NAMES, Settings
from controller_app.studies.networks import of_domains
from controller_app.studies.simulated_domains import SimulatedDomains
from controller_app.studies.study import Claim, Findings, Plot, Row, Setup, Sheet

DOMAINS, SWITCHES = 5, 8
NETWORKS, QUICK_NETWORKS = 12, 2
TABLE_SIZES = 3, 5, 10, 20
#: One shortest path inside the source and the destination, as the paper's IGP has.
_IGP = Settings(strategy="shortest", paths=1)


def run(setup: Setup) -> Findings:
    random = Random(setup.seed)
    networks = [
        of_domains(DOMAINS, SWITCHES, random)
        for _ in range(QUICK_NETWORKS if setup.quick else NETWORKS)
    ]
    found: dict[str, list[dict[str, float]]] = {repair: [] for repair in REPAIR_NAMES}
    for topology, repair in setup.paced([*product(networks, REPAIR_NAMES)], 0.9):
        found[repair] += _failures(topology, repair)
    rows: list[Row] = [
        {
            "repair": repair,
            "failures": len(cases),
            **{k: fmean(c[k] for c in cases) for k in cases[0]},
        }
        for repair, cases in found.items()
    ]
    repairs = Sheet(
        "repairs",
        "Means over all failures",
        rows,
        Plot("repair", ["to recover ms", "cost before", "cost"], "ms"),
    )
    sizes = Sheet(
        "tables",
        "Routes in a border's table",
        [_table_size(count, random) for count in setup.paced(TABLE_SIZES, 0.1)],
        Plot("domains", ["fewest", "most", "2(n - 1)"], "routes"),
    )
    return Findings([*_claims(repairs, sizes)], [repairs, sizes])


def _claims(repairs: Sheet, sizes: Sheet) -> Iterator[Claim]:
    def listed(column: str, unit: str = "") -> str:
        return ", ".join(f"{value:.1f}{unit}" for value in repairs.column(column))

    def rising(column: str) -> bool:
        return all(low < high for low, high in pairwise(repairs.column(column)))

    order = "smallest, medium, largest"
    yield Claim(
        "The time to recover rises from neighbour to border to domain",
        order,
        listed("to recover ms", " ms"),
        rising("to recover ms"),
    )
    yield Claim(
        "The loss after detection rises in the same order",
        order,
        listed("lost %", "%") + " of the frames",
        rising("lost %"),
        "Fatewise sends back the frames that the paper's switches drop, so no repair loses any. "
        "Dropped, they would come to twice the time to recover, and so be in the paper's order.",
    )
    neighbour, border, _ = repairs.column("cost")
    yield Claim(
        "The repaired way costs more, and so takes longer, by neighbours than by borders",
        "56, 52 and 47, depending on the map",
        f"{listed('cost')}, in {listed('hops')} hops",
        neighbour > border,
    )
    for column, repair, what in (
        ("loops %", "neighbour", "has a frame pass a switch twice"),
        ("concerns others %", "domain", "concerns other domains"),
    ):
        happens = [name for name in REPAIR_NAMES if repairs.column(column, repair=name)[0]]
        yield Claim(
            f"Only the {repair} repair {what}",
            "only that",
            listed(column, "%"),
            happens == [repair],
        )
    exact = sizes.column("fewest") == sizes.column("most") == sizes.column("2(n - 1)")
    measured = ", ".join(f"{row['most']} for {row['domains']}" for row in sizes.rows)
    yield Claim(
        "Each border's table has 2(n - 1) routes for n domains", "2(n - 1)", measured, exact
    )


def _homes(topology: Topology) -> list[str]:
    return [f"{domain}s{SWITCHES - 1}" for domain in topology.domains]


def _failures(topology: Topology, repair: str) -> Iterator[dict[str, float]]:
    net = SimulatedDomains(topology, _homes(topology), Options(settings=_IGP, repair=repair))

    def links(trace: Trace) -> list[str]:
        return [net.link_of[hop.cable] for hop in trace.crossed]

    def cost(trace: Trace) -> float:
        return sum(topology.links[link].latency_ms for link in links(trace))

    users: dict[str, list[tuple[str, str, Trace]]] = {}
    for source, target in product(net.hosts, net.hosts):
        ends = {topology.switches[end].domain for end in (source, target)}
        for link in links(trace := net.trace(source, target)):
            if (
                len(domains := topology.domains_of(topology.links[link])) == 1
                and not domains & ends
            ):
                users.setdefault(link, []).append((source, target, trace))
    for link, keys in users.items():
        orders = [domain.fabric.inter_domain.routes for domain in net.domains.values()]
        at_once = [net.trace(source, target, [link]) for source, target, _ in keys]
        net.settle(down=[link])
        changed = orders != [domain.fabric.inter_domain.routes for domain in net.domains.values()]
        for (source, target, before), first in zip(keys, at_once, strict=True):
            after = net.trace(source, target, [link])
            back = (
                topology.links[k].latency_ms
                for k, bits in zip(links(first), first.bits, strict=True)
                if bits
            )
            passed = Counter(hop.enters.dpid for hop in after.crossed)
            owner = net.domains[topology.switches[topology.links[link].ends[0]].domain or ""].named
            yield {
                "to recover ms": sum(back),
                "lost %": 100 * (not first.delivered),
                "cost before": cost(before),
                "cost": cost(after),
                "hops": len(after.crossed),
                "loops %": 100
                * any(passed[dpid] > 1 for dpid in owner.name_of.keys() - owner.foreign),
                "concerns others %": 100 * changed,
            }
        net.settle()


def _table_size(domains: int, random: Random) -> Row:
    tables = AllDomains(of_domains(domains, SWITCHES, random), {}).tables(Settings())["tables"]
    sizes = [*map(len, tables.values())]
    return {
        "domains": domains,
        "fewest": min(sizes),
        "most": max(sizes),
        "2(n - 1)": 2 * (domains - 1),
    }
