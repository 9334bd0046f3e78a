"""The metrics, in Prometheus's form."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from math import nan

from flask import Response
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily
from prometheus_client.metrics_core import Metric

from controller_app.control.operator.view import View
from controller_app.control.reservations.service import metered_of
from controller_app.routing.protection import KnownRisks
from controller_app.routing.reports import PairPlan
from controller_app.web import listings
from controller_app.web.backend import Backend
from controller_app.web.pairs import Pairs

#: Pairs grow with the square of the network, so only this many directions have their weights shown.
#: Those that have left the even split come first.
MOST_DIRECTIONS = 200

_UP = {"up": 1, "down": 0}


def metrics(backend: Backend) -> Response:
    registry = CollectorRegistry()
    registry.register(_Collector(backend))
    return Response(
        generate_latest(registry), content_type="text/plain; version=0.0.4; charset=utf-8"
    )


class _Collector:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def collect(self) -> Iterator[Metric]:
        view = self._backend.view()
        yield from (*_of_the_controller(view), *_of_switches(view), *_of_links(view))
        yield from (*_of_reservations(view), *_of_domains(view))
        yield from _of_pairs(Pairs(view), self._backend)


def _gauge(
    name: str,
    meaning: str,
    labels: Sequence[str],
    values: Iterable[tuple[Sequence[str], float | None]],
) -> Metric:
    """A value that is not known is left out."""
    family = GaugeMetricFamily(f"fatewise_{name}", meaning, labels=labels)
    for where, value in values:
        if value is not None:
            family.add_metric(where, value)
    return family


def _of_the_controller(view: View) -> Iterator[Metric]:
    status = listings.status(view)
    for name, meaning, value in (
        ("leader", "1 on the leader, and 0 on a standby.", view.leading),
        ("converged", "1 when the switches have confirmed all rules.", status["converged"]),
        ("safety_net_layers", "The most layers in the net.", status["safety_net"]["layers"]),
        ("problems", "Problems in the status.", len(status["problems"])),
        ("hosts", "Known hosts.", status["hosts"]),
        (
            "risk_groups",
            "Learned groups of links that fail together.",
            len(view.plan.groups),
        ),
    ):
        yield _gauge(name, meaning, (), [((), value)])
    totals = view.plans, view.planning_s
    yield SummaryMetricFamily("fatewise_replan_seconds", "The time that plans took.", *totals)


def _of_reservations(view: View) -> Iterator[Metric]:
    states = Counter(found.state for found in view.reservations.values())
    counts = [([state], states[state]) for state in ("active", "degraded", "waiting")]
    yield _gauge("reservations", "Reservations.", ["state"], counts)
    labels, rates = ["reservation", "source", "target"], []
    drops = CounterMetricFamily(
        "fatewise_reservation_dropped_packets", "At its meter.", labels=labels
    )
    for found in view.reservations.values():
        if metered := metered_of(found, view.metered):
            where = [found.id, found.request.source, found.request.target]
            drops.add_metric(where, metered.dropped_packets)
            rates.append((where, metered.rate_mbps and 1e6 * metered.rate_mbps))
    yield _gauge("reservation_rate_bits_per_second", "What its meter passes.", labels, rates)
    yield drops


def _of_domains(view: View) -> Iterator[Metric]:
    if view.domain_name and (domain := view.domain):
        own = [([view.domain_name], 1)]
        yield _gauge("domain_info", "The domain that this controller serves.", ["domain"], own)
        led = [([name], name in domain.led) for name in domain.adverts if name != view.domain_name]
        yield _gauge("domain_led", "1 while that other domain has a leader.", ["domain"], led)


def _of_switches(view: View) -> Iterator[Metric]:
    named = view.named
    names = {dpid: name for dpid, name in named.name_of.items() if dpid not in named.foreign}
    connected = [([name], dpid in view.switches) for dpid, name in names.items()]
    yield _gauge("switch_connected", "1 while it is connected.", ["switch"], connected)
    rules = [
        ([names[dpid], kind], count)
        for dpid, counts in view.rules.items()
        for kind, count in (("flow", counts.flows), ("group", counts.groups))
        if dpid in names
    ]
    yield _gauge("switch_rules", "Our rules in it.", ["switch", "kind"], rules)
    found = (finding for finding in view.findings if finding.is_problem)
    faults = {(names[dpid], each.kind) for each in found for dpid in each.dpids if dpid in names}
    meaning = "1 while the status names a fault of that kind at it."
    yield _gauge("switch_fault", meaning, ["switch", "kind"], [(at, 1) for at in sorted(faults)])
    errors = CounterMetricFamily("fatewise_openflow_errors", "Errors from it.", labels=["switch"])
    for dpid in view.switches.keys() & names.keys():
        errors.add_metric([names[dpid]], view.switches[dpid].errors)
    yield errors


def _of_links(view: View) -> Iterator[Metric]:
    links = list(listings.links(view))
    for link in links:
        link |= {"up": _UP.get(link["state"], nan), "drained": link["state"] == "drained"}
    for name, meaning, key in (
        ("up", "1 if up, 0 if down, and NaN if unknown or drained.", "up"),
        ("drained", "1 while it is drained.", "drained"),
        ("availability_ratio", "Over the known time in the window.", "availability"),
        ("outages", "Outages in the window.", "outages"),
    ):
        yield _gauge(f"link_{name}", meaning, ["link"], [([k["id"]], k[key]) for k in links])
    ways = [([link["id"], way["source"]], way) for link in links for way in link["directions"]]
    for name, meaning, key, scale in (
        ("delay_seconds", "One way.", "delay_ms", 1e-3),
        ("loss_ratio", "The share of packets lost.", "loss", 1),
        ("load_bits_per_second", "What arrives.", "load_mbps", 1e6),
    ):
        values = [(where, way[key] and way[key] * scale) for where, way in ways]
        yield _gauge(f"link_{name}", meaning, ["link", "source"], values)


def _of_pairs(pairs: Pairs, backend: Backend) -> Iterator[Metric]:
    plans = pairs.plans(backend.give_way)
    counts = [([state], count) for state, count in pairs.counts(backend.give_way).items()]
    yield _gauge("pairs", "Unordered pairs of switches with hosts.", ["state"], counts)
    meaning = (
        "Pairs that one more failure can part, only because of links that are down or drained."
    )
    yield _gauge("pairs_protection_lost", meaning, (), [((), _protection_lost(pairs, plans))])
    weights = [
        ([pair["source"], pair["target"], str(number)], path["weight"])
        for pair in map(
            pairs.shown, sorted(pairs.directions(), key=pairs.is_even)[:MOST_DIRECTIONS]
        )
        for number, path in enumerate(pair["paths"], start=1)
    ]
    meaning = f"A path's share of the flows, for at most {MOST_DIRECTIONS} directions."
    yield _gauge("path_weight", meaning, ["source", "target", "path"], weights)


def _protection_lost(pairs: Pairs, plans: Iterable[PairPlan]) -> int:
    if not pairs.down:
        return 0
    intact = KnownRisks(pairs.named.topology, groups=())
    return sum(
        any(
            risk.unavoidable and not intact.parts(risk.links, (plan.source, plan.target))
            for risk in plan.shared
        )
        for plan in plans
    )
