"""Each pair's split over its working paths, as congestion and failures change it."""

from collections import defaultdict
from collections.abc import Mapping, Set
from math import inf
from random import Random
from typing import NamedTuple

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.monitor.congestion import HOLD_S
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.monitor.measurements import Measurements
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te.split import Split
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.slots import NO_PATH, SLOTS, Slots, even_slots, reassigned
from controller_app.pipeline.tags import TaggedPath
from controller_app.routing.mrc import (
    all_on,
    even,
    greedy_step,
    levelled,
    on_quickest,
    virtual_delay_s,
)

#: The paper's T0. Each ingress waits 0.5 to 1.5 times this, so that they do not move in step.
UPDATE_S = 1.0

Paths = tuple[TaggedPath, ...]


class Sample(NamedTuple):
    """What MRC knew of a path at one poll, and the share that the path had."""

    time: float
    delay_ms: float
    loss: float
    virtual_delay_ms: float
    weight: float


class Splitter:
    """Moves each direction's traffic between its working paths, as `--splits` says."""

    def __init__(
        self,
        options: Options,
        measurements: Measurements,
        snapshot: Snapshot,
        seed: bytes,
        now: float,
    ) -> None:
        remembered = snapshot.fabric
        #: By (ingress, egress), for each direction that has left the even split.
        self.slots = remembered.splits if options.splits != "even" else {}
        self._method, self._step_size = options.splits, options.step_size
        self._measurements = measurements
        self._random = Random(seed)
        self._path_sets = remembered.path_sets
        self._splits: dict[int, dict[int, Split]] = defaultdict(dict)  # by ingress, then egress
        self._unstable: set[Hop] = set()
        self._reserved: Set[Hop] = set()
        self._unstable_at: dict[Hop, float] = {}
        self._named: NamedTopology | None = None
        self._latency_s: dict[Port, float] = {}
        self._due_at: dict[int, float] = {}
        #: The ingresses whose splits all rest. They need no look while no link is troubled.
        self._at_rest: set[int] = set()
        # What congested the links is not remembered, so traffic stays for a while where it was.
        for pair, path_set in self._path_sets.items():
            for direction in (pair, (pair[1], pair[0])):
                slots = self.slots.get(direction) or bytes(range(len(path_set.working)))
                shares = {
                    path: slots.count(at) / len(slots) for at, path in enumerate(path_set.working)
                }
                self._splits[direction[0]][direction[1]] = Split(
                    shares, (), (), held_until=now + HOLD_S
                )

    def tick(
        self,
        path_sets: Mapping[DpidPair, TaggedPathSet],
        states: LinkStates,
        reserved: Set[Hop],
        now: float,
    ) -> None:
        """Traffic keeps off the `reserved` hops while it has a stable path without them."""
        shaky = (states.named.cable_of[link] for link in states.down | states.recovering)
        unstable = {hop for cable in shaky for hop in cable.hops}
        changes: dict[DpidPair, Slots | None] = {}
        self._unstable_at |= dict.fromkeys(unstable, now)
        renewed = states.named is not self._named and self._take_latencies(states.named)
        is_same = (unstable, reserved) == (self._unstable, self._reserved)
        if renewed or path_sets is not self._path_sets or not is_same:
            changes = self._follow(path_sets, unstable, reserved, renewed, now)
        else:
            for ingress in self._splits if self._method != "even" else ():
                if now >= self._due_at.get(ingress, now):
                    self._due_at[ingress] = now + UPDATE_S * self._random.uniform(0.5, 1.5)
                    changes |= self._update(ingress, now)
        if any(slots != self.slots.get(direction) for direction, slots in changes.items()):
            self.slots = {d: slots for d, slots in {**self.slots, **changes}.items() if slots}

    def courses(self, ingress: int, egress: int) -> dict[tuple[Hop, ...], list[Sample]]:
        """Of each stable working path of a direction, by its hops."""
        split, found = self._splits.get(ingress, {}).get(egress) or Split({}, (), ()), {}
        for path, base_s in zip(split.shares, split.latencies_s, strict=False):
            hops = _hops(path, ingress < egress)
            found[hops] = [
                Sample(
                    at,
                    1000 * (base_s + queued_s),
                    loss,
                    1000 * (base_s + virtual_delay_s(queued_s, loss)),
                    split.shares_at(at).get(path, 0.0),
                )
                for at, queued_s, loss in self._measurements.course(hops)
            ]
        return found

    def _take_latencies(self, named: NamedTopology) -> bool:
        """Take the links' latencies from a new topology. Returns whether any has changed."""
        links, old = named.topology.links, self._latency_s
        self._latency_s = {
            p: links[k].latency_ms / 1000 for c, k in named.link_of.items() for p in c
        }
        first, self._named = self._named is None, named
        return first or self._latency_s != old

    def _follow(
        self,
        path_sets: Mapping[DpidPair, TaggedPathSet],
        unstable: set[Hop],
        reserved: Set[Hop],
        renewed: bool,
        now: float,
    ) -> dict[DpidPair, Slots | None]:
        changes: dict[DpidPair, Slots | None] = {}
        for low, high in self._path_sets.keys() - path_sets.keys():
            for ingress, egress in ((low, high), (high, low)):
                del self._splits[ingress][egress]
                changes[ingress, egress] = None
        flipped, self._at_rest = unstable ^ self._unstable, set()
        flipped.update(each for hop in reserved ^ self._reserved for each in hop.cable.hops)
        due = (
            (pair, paths.working)
            for pair, paths in path_sets.items()
            if renewed
            or paths is not self._path_sets.get(pair)
            or (flipped and not all(flipped.isdisjoint(hops) for _, hops in paths.working))
        )
        for (low, high), working in due:
            before = self._path_sets[low, high].working if (low, high) in self._path_sets else ()
            stable = tuple(p for p in working if not unstable or unstable.isdisjoint(p.hops))
            for ingress, egress in ((low, high), (high, low)):
                old = self._splits[ingress].get(egress) or Split({}, (), ())
                usable = stable or (tuple(old.shares) if working == before else working)
                if reserved:
                    free = (p for p in stable if reserved.isdisjoint(_hops(p, ingress < egress)))
                    usable = tuple(free) or usable
                if renewed or working != before or usable != tuple(old.shares):
                    new = self._splits[ingress][egress] = self._carried_over(old, usable, now)
                    changes[ingress, egress] = self._slots((ingress, egress), new, before, working)
        self._path_sets, self._unstable, self._reserved = path_sets, unstable, reserved
        return changes

    def _carried_over(self, old: Split, usable: Paths, now: float) -> Split:
        """The split over new paths. One that is gone leaves its share to the others, in proportion.

        One whose link has been unstable while `old` was in force starts with no traffic.
        """
        of_link = self._latency_s.get
        latencies_s = levelled([sum([of_link(port, 0.0) for port, _ in p.hops]) for p in usable])
        shares = resting = on_quickest(latencies_s)
        kept = [old.shares.get(path, 0.0) for path in usable]
        returning = (p not in old.shares and self._has_failed(p, old.since) for p in usable)
        if self._method == "greedy":
            chosen = kept.index(max(kept)) if any(kept) else self._random.randrange(len(usable))
            shares = resting = all_on(chosen, len(usable))
        elif self._method == "even":
            shares = resting = even(len(usable))
        elif any(kept) and (any(returning) or not old.at_rest or usable == (*old.shares,)):
            # Also where only latencies have changed: the path that now seems quicker may be narrow.
            shares = tuple(share / sum(kept) for share in kept)
        new = dict(zip(usable, shares, strict=True))
        held_until = old.held_until if usable == (*old.shares,) and shares != resting else -inf
        split = Split(new, latencies_s, resting, now, held_until=held_until, earlier=old.earlier)
        if old.shares and old.shares != new:
            split.remember(old.shares, now)
        return split

    def _has_failed(self, path: TaggedPath, since: float) -> bool:
        return any(self._unstable_at.get(hop, -inf) >= since for hop in path.hops)

    def _update(self, ingress: int, now: float) -> dict[DpidPair, Slots | None]:
        changes: dict[DpidPair, Slots | None] = {}
        if ingress in self._at_rest and not self._measurements.troubled:
            return changes
        self._at_rest.add(ingress)
        for egress, split in self._splits[ingress].items():
            if len(split.shares) > 1 and (self._measurements.troubled or not split.at_rest):
                self._at_rest.discard(ingress)
                old = split.shares
                self._step(split, ingress < egress, now)
                if split.shares != old:
                    split.remember(old, now)
                    working = self._path_sets[min(ingress, egress), max(ingress, egress)].working
                    changes[ingress, egress] = self._slots(
                        (ingress, egress), split, working, working
                    )
        return changes

    def _step(self, split: Split, forward: bool, now: float) -> None:
        readings = [self._measurements.along(_hops(path, forward), now) for path in split.shares]
        if self._method == "mrc":
            split.update(readings, self._step_size, now)
        elif any(reading.carries_traffic for reading in readings):
            split.resting = greedy_step([*split.shares.values()], split.delays(readings))
            split.shares = dict(zip(split.shares, split.resting, strict=True))

    def _slots(
        self, direction: DpidPair, split: Split, before: Paths, working: Paths
    ) -> Slots | None:
        """The slots for a split's shares, with as few moved as can be. None for the even split."""
        shares = [split.shares.get(path, 0.0) for path in working]
        if before != working and max(shares) - min(shares) < 1 / SLOTS:
            return None
        old = self.slots.get(direction) or even_slots(len(before) or 1)
        places = bytes(working.index(path) if path in working else NO_PATH for path in before)
        new = reassigned(old.translate(places.ljust(256, bytes([NO_PATH]))), shares)
        return None if new == even_slots(len(working)) else new


def _hops(path: TaggedPath, forward: bool) -> tuple[Hop, ...]:
    return path.hops if forward else tuple(Hop(b, a) for a, b in reversed(path.hops))
