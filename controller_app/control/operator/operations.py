"""What an operator does to a running controller: drains, reservations, and corrections."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from itertools import combinations
from typing import TypeVar

from controller_app.availability.intervals import Interval
from controller_app.availability.packed import Packed, unpack
from controller_app.availability.timeline import Timeline, touching
from controller_app.control.controller import Controller
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.operator import gone
from controller_app.control.state.records import NOBODY, Author, Remark
from controller_app.control.state.reservation import Reservation
from controller_app.control.te.splits import Sample
from controller_app.errors import Ambiguous, Conflict, InputError, NotFound, did_you_mean, some
from controller_app.formats.outages.upload import Upload
from controller_app.network.names import LinkNames, respelt
from controller_app.network.wiring import Cable, Hop, Part, Port
from controller_app.routing.bandwidth.requests import Request
from controller_app.routing.paths import Pair
from controller_app.routing.search import Graph

#: The most spans of history that one step changes, and so that one tick has to store.
SPANS_A_STEP = 1000

Spans = TypeVar("Spans", Timeline, Packed)
#: A long command. It yields where a tick is to run, and returns how many outages it changed.
Steps = Generator[None, None, int]


class WouldCutOff(Conflict):
    """A drain is refused, since it would disconnect these pairs."""

    def __init__(self, name: str, pairs: list[Pair]) -> None:
        listed = some([f"{one} from {other}" for one, other in pairs])
        super().__init__(f"work on {name} would cut off {listed}.")
        self.pairs = pairs


class Operations:
    """Operators' commands, which the loop runs before a tick. A refused one changes nothing."""

    def __init__(self, controller: Controller, clock: Callable[[], float]) -> None:
        self._monitor, self._history = controller.monitor, controller.monitor.history
        self._hosts, self._path_sets = controller.hosts, controller.path_sets
        self._reservations, self._rollout = controller.reservations, controller.rollout
        self._controller, self._naming, self._clock = controller, controller.naming, clock

    def drain(
        self, name: str, force: bool, author: Author = NOBODY, reason: str | None = None
    ) -> Part:
        part = self._part(name)
        links, hosts = self._naming.named.links_of_part(part), self._hosts.ports.values()
        if not force and (pairs := _cut_off_without(links, self._states(), hosts)):
            raise WouldCutOff(self._naming.named.name_of_part(part), pairs)
        before = self._controller.recorder.records.by_subject.get(part)
        if reason or not (before and before.remark):  # one that is repeated keeps its reason
            self._monitor.set_drained(part, True, Remark(self._clock(), author, reason))
        self._monitor.record(self._clock())
        return part

    def undrain(self, name: str) -> str:
        """End a drain, and return its proper name. Its link or switch may be gone."""
        drains, named = self._monitor.drains, self._naming.named
        listed = {named.name_of_part(part): part for part in drains}
        name = self._respelt(name, listed)
        part = listed[name] if name in listed else self._part(name)
        if part not in drains:
            raise NotFound(f"{named.name_of_part(part)} is not drained.")
        self._monitor.set_drained(part, False)
        self._monitor.record(self._clock())
        return named.name_of_part(part)

    def mark_maintenance(self, names: Iterable[str], during: Interval) -> Steps:
        """Mark the outages of these links or switches as maintenance, and return their number."""
        named, history = self._naming.named, self._history
        links = sorted({link for name in names for link in named.links_of_part(self._part(name))})
        cables, (since, until) = [named.cable_of[link] for link in links], during
        count = history.excuse(cables, (until, until))  # an open outage refuses it here, or never
        until, timelines = min(until, self._clock()), history.timelines
        touched = [(c, s[touching(s, during)]) for c in cables if (s := timelines.get(c))]
        for batch in _batches(touched):
            yield
            for cable, spans in batch:
                part = max(spans[0].start, since), min(spans[-1].end, until)
                count += history.excuse([cable], part)
        if count:
            self._path_sets.refresh()
        return count

    def forget_risk(self, name: str) -> tuple[str, ...]:
        """Unlearn a repaired risk, and return its links. Its outages stay in the history."""
        groups = {group.name: group.links for group in self._path_sets.plan.groups}
        if name not in groups:
            raise NotFound(f'no learned group "{name[:200]}". `fatewise status` lists them.')
        cable_of = {self._naming.named.name_of_part(c): c for c in self._history.timelines}
        if not cable_of.keys() >= {*groups[name]}:
            raise Conflict("its links are being renamed. Try again in a moment.")
        self._history.forget_risk(frozenset(cable_of[k] for k in groups[name]), self._clock())
        self._path_sets.refresh()
        return groups[name]

    def forget(self, name: str | None) -> list[gone.Gone]:
        """Forget a link, switch or host that is gone. With None, forget all that are."""
        controller, found = self._controller, [*gone.find_gone(self._controller)]
        if name is not None:
            name = self._respelt(name, (each.name for each in found if each.kind == "link"))
            with suppress(NotFound):  # a link may be named by its ends, in either order
                known = name in (each.name for each in found)
                name = name if known else self._naming.named.name_of_part(self._part(name))
            found = gone.select(controller, name, self._states().down)
        gone.forget(controller, found, self._clock())
        return found

    def import_history(self, upload: Upload) -> Steps:
        """Add an upload to the history, and return how many new outages it had.

        A link is matched by its ports if those are a link here, and else by its name.
        """
        named, history = self._naming.named, self._history
        by_name = {named.name_of_part(cable): cable for cable in history.timelines}
        by_name |= named.cable_of

        def cable_of(name: str, ports: str | None) -> Cable:
            if ports is None:
                return by_name.get(respelt(name, by_name)) or named.cable_of[self._link(name)]
            cable = Cable.parse(ports)
            return cable if cable in named.link_of else named.cable_of.get(name, cable)

        links = [(cable_of(name, ports), spans) for name, ports, spans in upload.links]
        moved = {ports: cable_of(name, ports) for name, ports, _ in upload.links}
        for repair in upload.repairs:
            cables = frozenset(moved.get(ports) or Cable.parse(ports) for ports in repair.ports)
            history.forget_risk(cables, min(repair.at.timestamp(), self._clock()))
        added = 0
        for batch in _batches(links):
            yield
            added += sum(history.add(c, unpack(spans), self._clock()) for c, spans in batch)
        self._path_sets.refresh()
        return added

    def find_hosts(self, addresses: Iterable[str], vlan: int | None) -> bool:
        """Whether each address is of a host that has rules. Any that is unknown is asked for."""
        found = [self._hosts.find(address, vlan, self._clock()) for address in addresses]
        installed = (self._rollout.confirmed or self._rollout.wanted).hosts
        return all(hosts and installed.keys() >= {*hosts} for hosts in found)

    def courses(self, direction: tuple[int, int]) -> dict[tuple[Hop, ...], list[Sample]]:
        return self._controller.splitter.courses(*direction)

    def reserve(self, request: Request) -> Reservation:
        return self._reservations.admit(request, self._states().inside(), self._clock())

    def release(self, id_: str) -> None:
        self._reservations.release(id_, self._clock())

    def _states(self) -> LinkStates:
        return self._monitor.states(self._clock())

    def _respelt(self, name: str, listed: Iterable[str]) -> str:
        """For links that are gone, whose ends are known only by their names."""
        named = self._naming.named
        in_use = named.dpid_of.keys() | named.cable_of
        return name if name in in_use else respelt(name, {*listed} - in_use)

    def _link(self, name: str) -> str:
        return LinkNames(self._naming.named.topology, hints=0).by_name(name)

    def _part(self, name: str) -> Part:
        named = self._naming.named
        if name in named.dpid_of and name not in named.cable_of:
            return named.dpid_of[name]
        try:
            return named.cable_of[self._link(name)]
        except Ambiguous:
            raise
        except InputError:
            hint = did_you_mean(name, [*named.cable_of, *named.dpid_of])
            raise NotFound(f'no link or switch "{name[:200]}" in the network.{hint}') from None


def _batches(links: list[tuple[Cable, Spans]]) -> Iterator[list[tuple[Cable, Spans]]]:
    """The links' spans, cut up and put together so that each batch is one step's work."""
    batch: list[tuple[Cable, Spans]] = []
    for cable, spans in links:
        for at in range(0, len(spans), SPANS_A_STEP):
            part = spans[at : at + SPANS_A_STEP]
            if len(part) + sum(len(each) for _, each in batch) > SPANS_A_STEP:
                yield batch
                batch = []
            batch.append((cable, part))
    yield batch


def _cut_off_without(links: set[str], states: LinkStates, hosts: Iterable[Port]) -> list[Pair]:
    named, usable = states.named, (states.stable | states.recovering) - states.drained
    dpids = sorted({port.dpid for port in hosts} & named.name_of.keys())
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
