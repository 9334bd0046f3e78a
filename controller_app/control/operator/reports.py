"""The problems and notes that the status shows of the stages, in words."""

from collections.abc import Iterator

from controller_app.control.controller import Controller
from controller_app.control.monitor.evidence import matched
from controller_app.control.operator.patch_links import PatchLinks
from controller_app.control.operator.port_reports import port_notes, port_problems, size_problems
from controller_app.control.reservations.service import metered_of
from controller_app.errors import some
from controller_app.pipeline.fabric import Fabric

NAMED_RESERVATIONS = 3


def find_problems(controller: Controller, patch_links: PatchLinks) -> Iterator[str]:
    named, imported = controller.naming.named, controller.options.history
    if away := _not_connected(controller, drained=False):
        yield f"{away} not connected. `fatewise forget` removes a switch that is gone for good"
    yield from (finding.text for finding in controller.audit.findings if finding.is_problem)
    yield from (*controller.path_sets.plan.problems, *named.matching.problems)
    yield from (*patch_links.problems(), *port_problems(controller), *size_problems(controller))
    for dpid, kind, ports in controller.monitor.measurements.unmeasured():
        yield (
            f"{named.name_of[dpid]} cannot be measured: it gives no usable {kind} "
            f"counters for port{'s' * (len(ports) > 1)} {some([*map(str, ports)])}, so loss "
            "and load there are unknown"
        )
    reservations = controller.service.marked(controller.reservations.all).values()
    for state in ("degraded", "waiting"):
        if ids := [each.id for each in reservations if each.state == state]:
            yield f"reservations are {state}: {some(ids)}. `fatewise reserve` says why"
    yield from _dropping(controller, of_tcp=False)
    if (
        imported
        and named.link_of
        and (unknown := imported.keys() - matched(imported, named.topology))
    ):
        yield f"--history names links that have not been found: {some(sorted(unknown))}"
    yield from controller.domain.problems() if controller.domain else ()


def find_notes(controller: Controller, installed: Fabric) -> Iterator[str]:
    named, options = controller.naming.named, controller.options
    yield from (*named.matching.notes, *controller.monitor.latencies.notes(named))
    yield from (*port_notes(controller), *_dropping(controller, of_tcp=True))
    yield from (finding.text for finding in controller.audit.findings if not finding.is_problem)
    if away := _not_connected(controller, drained=True):
        yield f"{away} drained, and not connected"
    net, room, asked = controller.net.net, controller.net.room, options.settings.safety_net
    if net and (net.destinations or room) and net.layer_count < asked:
        cause = "more would add too many rules on a network of this size"
        if full := [named.name_of[dpid] for dpid, n in room.items() if n == net.layer_count]:
            cause = f"the tables of {some(sorted(full))} have no room for more"
        yield f"the safety net has {net.layer_count} of {asked} layers, since {cause}"
    if controller.path_sets.pairs is not None:
        left_out = controller.replanner.busy.left_out
        more = f", {left_out:,} with traffic among them" * bool(left_out)
        yield (
            f"{len(installed.path_sets):,} pairs with traffic have paths, of at most "
            f"{options.max_pairs:,} (--max-pairs). The others use the safety net{more}"
        )


def _dropping(controller: Controller, of_tcp: bool) -> Iterator[str]:
    """For TCP it is no problem: a sender that does not pace itself finds its rate by drops."""
    dropping = [
        (found, metered)
        for found in controller.reservations.all.values()
        if (found.request.protocol == "tcp") == of_tcp
        and (metered := metered_of(found, controller.service.meters.read))
        and metered.keeps_dropping
    ]
    for found, metered in dropping[:NAMED_RESERVATIONS]:
        request = found.request
        cause = f"it is sent more than its {request.mbps:g} Mbit/s"
        if metered.offered_mbps < request.mbps:
            burst = f"{request.burst_kbit / 8:,.0f} kB"
            cause = f"it is sent more than {burst} at once. Reserve it again with a larger --burst"
        yield f"reservation {found.id} keeps dropping packets at its meter, since {cause}"
    if more := [found.id for found, _ in dropping[NAMED_RESERVATIONS:]]:
        yield f"more reservations keep dropping packets: {some(more)}"


def _not_connected(controller: Controller, drained: bool) -> str:
    """The start of a sentence. After a start, the switches have their time to come back."""
    discovery, named = controller.discovery, controller.naming.named
    away = discovery.bridges.keys() - discovery.connected
    names = sorted(named.name_of[d] for d in away if (d in controller.monitor.drains) == drained)
    if not names or controller.warm_start.under_way:
        return ""
    return f"switches {some(names, 10)} are" if len(names) > 1 else f"switch {names[0]} is"
