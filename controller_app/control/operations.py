"""What an operator does to a running controller: drains, and corrections to the history."""

import logging
from collections.abc import Iterable, Mapping
from itertools import combinations
from math import inf

from controller_app.availability import timeline
from controller_app.availability.intervals import Interval
from controller_app.availability.timeline import Span, State, Timeline
from controller_app.control.controller import Controller
from controller_app.errors import Ambiguous, Conflict, InputError, NotFound, did_you_mean, some
from controller_app.formats.outages.history_json import Archive
from controller_app.formats.outages.reader import OutageLog
from controller_app.network.names import LinkNames
from controller_app.network.wiring import Cable
from controller_app.routing.paths import Pair
from controller_app.routing.search import Graph

#: Times in the JSON form are rounded to this, and a sliver that is left by that is no history.
_RESOLUTION_S = 2e-6

log = logging.getLogger(__name__)


class WouldCutOff(Conflict):
    def __init__(self, name: str, pairs: list[Pair]) -> None:
        listed = some([f"{one} from {other}" for one, other in pairs])
        super().__init__(f"work on {name} would cut off {listed}.")
        self.pairs = pairs


def part_named(controller: Controller, name: str) -> Cable | int:
    """A link, or a switch's dpid."""
    named = controller.named
    if name in named.dpid_of and name not in named.cable_of:
        return named.dpid_of[name]
    try:
        return named.cable_of[LinkNames(named.topology, hints=0).by_name(name)]
    except Ambiguous:
        raise
    except InputError:
        hint = did_you_mean(name, [*named.cable_of, *named.dpid_of])
        raise NotFound(f'no link or switch "{name[:200]}" in the network.{hint}') from None


def name_of_part(controller: Controller, part: Cable | int) -> str:
    if isinstance(part, int):
        return controller.named.name_of.get(part, f"{part:016x}")
    return controller.name_of(part)


def links_of_part(controller: Controller, part: Cable | int) -> set[str]:
    cables = controller.named.link_of.items()
    return {link for cable, link in cables if part in (cable, cable.low.dpid, cable.high.dpid)}


def drain(controller: Controller, name: str, force: bool, now: float) -> Cable | int:
    part = part_named(controller, name)
    if not force and (pairs := _cut_off_without(controller, links_of_part(controller, part), now)):
        raise WouldCutOff(name, pairs)
    controller.monitor.drains |= {part}
    controller.monitor.record(now)
    return part


def undrain(controller: Controller, name: str, now: float) -> None:
    """By the name in the list of drains too, since what was drained may be gone."""
    listed = {name_of_part(controller, part): part for part in controller.monitor.drains}
    part = listed[name] if name in listed else part_named(controller, name)
    if part not in controller.monitor.drains:
        raise NotFound(f"{name} is not drained.")
    controller.monitor.drains -= {part}
    controller.monitor.record(now)


def is_clear(controller: Controller, now: float) -> bool:
    """Whether all traffic that can leave what is drained has left."""
    return controller.converged(now) and controller.confirmed is controller.fabric


def excuse(controller: Controller, names: Iterable[str], during: Interval) -> int:
    """Outages that were maintenance become drained time. Returns how many there were."""
    timelines, changes, count = controller.monitor.timelines, {}, 0
    links = set[str]().union(*(links_of_part(controller, part_named(controller, n)) for n in names))
    for link in sorted(links):
        old = timelines.get(cable := controller.named.cable_of[link], ())
        new = changes[cable] = timeline.excused(old, during)
        if new and new[-1] != old[-1] and new[-1].end == inf:
            raise Conflict(f"link {link} is still down. Drain it, and mark the outage after that.")
        count += sum(before != after for before, after in zip(old, new, strict=True))
    timelines |= {cable: spans for cable, spans in changes.items() if spans}
    if count:
        log.info("%d outages of %s are marked as maintenance", count, ", ".join(sorted(links)))
        controller.path_sets.refresh()
    return count


def forget(controller: Controller, name: str, now: float) -> tuple[str, ...]:
    """A repaired risk's outages stay on record, and are no evidence any more."""
    groups = {group.name: group.links for group in controller.path_sets.plan.groups}
    if name not in groups:
        raise NotFound(f'no learned group "{name[:200]}". `fatewise status` lists them.')
    cable_of = {controller.name_of(cable): cable for cable in controller.monitor.timelines}
    if not cable_of.keys() >= {*groups[name]}:
        raise Conflict("its links are being renamed. Try again in a moment.")
    cables = frozenset(cable_of[link] for link in groups[name])
    controller.monitor.forgotten_risks = {**controller.monitor.forgotten_risks, cables: now}
    controller.path_sets.refresh()
    log.info("the risk that %s shared is forgotten", ", ".join(groups[name]))
    return groups[name]


def import_archive(controller: Controller, archive: Archive, now: float) -> int:
    """A link is matched by its ports if those are a link here, and else by its name."""
    named = controller.named
    cable_of = {
        entry.ports: cable if cable in named.link_of else named.cable_of.get(entry.link, cable)
        for entry in archive.links
        for cable in [Cable.parse(entry.ports)]
    }
    repairs = dict(controller.monitor.forgotten_risks)
    for repair in archive.repairs:
        cables = frozenset(cable_of.get(ports) or Cable.parse(ports) for ports in repair.ports)
        repairs[cables] = max(repairs.get(cables, 0), min(repair.at.timestamp(), now))
    controller.monitor.forgotten_risks = repairs
    return _merge(
        controller, {cable_of[e.ports]: archive.timeline_of(e) for e in archive.links}, now
    )


def import_log(controller: Controller, outages: OutageLog, now: float) -> int:
    """Each link that the log names was up whenever the log does not have it down."""
    timelines = {
        controller.named.cable_of[link]: tuple(
            Span(state, *interval)
            for state, intervals in ((State.UP, ahw.stable), (State.DOWN, ahw.failed))
            for interval in intervals
        )
        for link, ahw in outages.history(controller.options.stable_after_s).items()
    }
    return _merge(controller, timelines, now)


def _merge(controller: Controller, imported: Mapping[Cable, Timeline], now: float) -> int:
    """Only unknown time is filled in: what the controller saw itself stands. Counts the outages."""
    timelines, added, horizon = controller.monitor.timelines, 0, now - controller.options.window_s
    for cable, spans in imported.items():
        own = timelines.get(cable, ())
        past = tuple(
            s._replace(end=min(s.end, now)) for s in spans if s.start < now and s.end > horizon
        )
        new = {s for s in timeline.filled(own, past) if s.end - s.start > _RESOLUTION_S} - {*own}
        added += sum(span.state is State.DOWN for span in new)
        if new:
            timelines[cable] = tuple(sorted((*own, *new), key=lambda span: (span.start, span.end)))
    log.info("imported %d outages", added)
    controller.path_sets.refresh()
    return added


def _cut_off_without(controller: Controller, links: set[str], now: float) -> list[Pair]:
    states = controller.states(now)
    named, usable = states.named, (states.stable | states.recovering) - states.drained
    dpids = sorted({port.dpid for port in controller.hosts.ports.values()} & named.name_of.keys())
    switches = [named.name_of[dpid] for dpid in dpids]

    def joined_by(links: set[str]) -> list[Pair]:
        graph = Graph(named.topology.keeping(links - named.border_links))
        ends = {
            end for link in links & named.border_links for end in named.topology.links[link].ends
        }
        outward = (
            switch for switch in switches if any(graph.connects((switch, end)) for end in ends)
        )
        pairs = filter(graph.connects, combinations(switches, 2))
        return [*pairs, *((switch, "other domains") for switch in outward)]

    after = set(joined_by(usable - links))
    return [pair for pair in joined_by(usable) if pair not in after]
