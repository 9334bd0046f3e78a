"""Each pair's split over its working paths, as congestion and failures change it."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import inf
from random import Random

from controller_app.availability.timeline import ends_unsettled
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.monitor.measurements import Measurements
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.slots import NO_PATH, SLOTS, Slots, even_slots, reassigned
from controller_app.pipeline.tags import TaggedPath
from controller_app.routing.mrc import Delay, all_on, even, greedy_step, is_slower, mrc_step

#: The paper's T0. Each ingress waits 0.5 to 1.5 times this, so that they do not move in step.
UPDATE_S = 1.0
#: A path is *returning* if one of its links was unstable this lately. It starts with no traffic,
#: and gains this share at each update.
RETURN_S = 30.0
RETURN_STEP = 1 / 8

Paths = tuple[TaggedPath, ...]


@dataclass
class _Split:
    """One direction of one pair."""

    #: Of the working paths that are stable. The others get nothing.
    shares: dict[TaggedPath, float]
    returning: list[TaggedPath]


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
        self._splits: dict[int, dict[int, _Split]] = defaultdict(dict)  # by ingress, then egress
        self._unstable: Collection[Port] | None = None
        self._unstable_at = {
            port: now
            for cable, spans in snapshot.timelines.items()
            if ends_unsettled(spans, options.stable_after_s + RETURN_S)
            for port in cable
        }
        self._due_at: dict[int, float] = {}
        for pair, path_set in self._path_sets.items():
            for direction in (pair, (pair[1], pair[0])):
                slots = self.slots.get(direction) or bytes(range(len(path_set.working)))
                shares = {
                    path: slots.count(at) / len(slots) for at, path in enumerate(path_set.working)
                }
                returning = [path for path in shares if self._lately_unstable(path, now)]
                split = _Split(shares, returning if self._method == "mrc" else [])
                self._splits[direction[0]][direction[1]] = split

    def tick(
        self, path_sets: Mapping[DpidPair, TaggedPathSet], states: LinkStates, now: float
    ) -> None:
        unstable = {p for k in states.down | states.recovering for p in states.named.cable_of[k]}
        changes: dict[DpidPair, Slots | None] = {}
        self._unstable_at |= dict.fromkeys(unstable, now)
        if path_sets is not self._path_sets or unstable != self._unstable:
            changes = self._follow(path_sets, unstable, now)
        else:
            for ingress in self._splits if self._method != "even" else ():
                if now >= self._due_at.get(ingress, now):
                    self._due_at[ingress] = now + UPDATE_S * self._random.uniform(0.5, 1.5)
                    changes |= self._update(ingress, now)
        if any(slots != self.slots.get(direction) for direction, slots in changes.items()):
            self.slots = {d: slots for d, slots in {**self.slots, **changes}.items() if slots}

    def _follow(
        self, path_sets: Mapping[DpidPair, TaggedPathSet], unstable: set[Port], now: float
    ) -> dict[DpidPair, Slots | None]:
        changes: dict[DpidPair, Slots | None] = {}
        for low, high in self._path_sets.keys() - path_sets.keys():
            for ingress, egress in ((low, high), (high, low)):
                del self._splits[ingress][egress]
                changes[ingress, egress] = None
        for (low, high), (working, _) in path_sets.items():
            before = self._path_sets[low, high].working if (low, high) in self._path_sets else ()
            usable = tuple(p for p in working if not _touches(p, unstable))
            if not usable and working == before:
                continue
            usable = usable or working
            for ingress, egress in ((low, high), (high, low)):
                old = self._splits[ingress].get(egress) or _Split({}, [])
                if working != before or usable != tuple(old.shares):
                    new = self._splits[ingress][egress] = self._carried_over(old, usable, now)
                    changes[ingress, egress] = self._slots((ingress, egress), new, before, working)
        self._path_sets, self._unstable = path_sets, unstable
        return changes

    def _carried_over(self, old: _Split, usable: Paths, now: float) -> _Split:
        """A path that is gone leaves its share to the others, in proportion to theirs."""
        kept = {path: old.shares[path] for path in usable if old.shares.get(path)}
        if self._method == "greedy":
            chosen = usable.index(next(iter(kept), None) or self._random.choice(usable))
            return _Split(dict(zip(usable, all_on(chosen, len(usable)), strict=True)), [])
        if self._method == "even" or not kept:
            return _Split(dict(zip(usable, even(len(usable)), strict=True)), [])
        new = [path for path in usable if path not in old.shares]
        returning = [path for path in new if self._lately_unstable(path, now)]
        shares = {path: (path in new and path not in returning) / len(usable) for path in usable}
        scale = (1 - sum(shares.values())) / sum(kept.values())
        shares |= {path: share * scale for path, share in kept.items()}
        return _Split(shares, [*(path for path in old.returning if path in usable), *returning])

    def _lately_unstable(self, path: TaggedPath, now: float) -> bool:
        return any(now - self._unstable_at.get(hop.leaves, -inf) < RETURN_S for hop in path.hops)

    def _update(self, ingress: int, now: float) -> dict[DpidPair, Slots | None]:
        changes = {}
        for egress, split in self._splits[ingress].items():
            if len(split.shares) > 1 and (split.returning or self._measurements.troubled):
                old = split.shares
                self._step(split, ingress < egress, now)
                if split.shares != old:
                    working = self._path_sets[min(ingress, egress), max(ingress, egress)].working
                    changes[ingress, egress] = self._slots(
                        (ingress, egress), split, working, working
                    )
        return changes

    def _step(self, split: _Split, forward: bool, now: float) -> None:
        ways = [p.hops if forward else [Hop(b, a) for a, b in p.hops] for p in split.shares]
        delays = [self._measurements.virtual_delay(way, now) for way in ways]
        shares = tuple(split.shares.values())
        if any(self._measurements.carries_traffic(way, now) for way in ways):
            if self._method == "greedy":
                shares = greedy_step(shares, delays)
            else:
                shares = mrc_step(shares, delays, self._step_size)
        split.shares = dict(zip(split.shares, shares, strict=True))
        _welcome_back(split, delays)

    def _slots(
        self, direction: DpidPair, split: _Split, before: Paths, working: Paths
    ) -> Slots | None:
        """None for the even split."""
        shares = [split.shares.get(path, 0.0) for path in working]
        if before != working and max(shares) - min(shares) < 1 / SLOTS:
            return None
        old = self.slots.get(direction) or even_slots(len(before) or 1)
        places = bytes(working.index(path) if path in working else NO_PATH for path in before)
        new = reassigned(old.translate(places.ljust(256, bytes([NO_PATH]))), shares)
        return None if new == even_slots(len(working)) else new


def _welcome_back(split: _Split, delays: list[Delay]) -> None:
    """A returning path gains share until it has an equal one, or shows itself to be slower."""
    fair = 1 / len(split.shares)
    for path, delay in zip(tuple(split.shares), delays, strict=True):
        if path not in split.returning:
            continue
        had = split.shares[path]
        if had < fair and not is_slower(delay, delays):
            gets = min(fair, had + RETURN_STEP)
            scaled = {
                other: share * (1 - gets) / (1 - had) for other, share in split.shares.items()
            }
            split.shares = scaled | {path: gets}
        if split.shares[path] in (had, fair):
            split.returning.remove(path)


def _touches(path: TaggedPath, ports: set[Port]) -> bool:
    return bool(ports) and any(hop.leaves in ports for hop in path.hops)
