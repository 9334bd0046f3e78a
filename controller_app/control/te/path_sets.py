"""Each pair's paths, and which pairs are to be planned again."""

import logging
from collections.abc import Mapping, Set
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from controller_app.availability.ahw import History
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.events import Announce, EventRiskLearned, to_nobody
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te.dirty_pairs import (
    ALL_PAIRS,
    DirtyPairs,
    crosses,
    exposed_pairs,
    stable_hops,
    whole_pairs,
)
from controller_app.control.te.replan import Job, Plan
from controller_app.control.te.tag_allocator import TagAllocator
from controller_app.network.wiring import Hop, Part
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.routing.settings import Settings

PathSetsByPair = Mapping[DpidPair, TaggedPathSet]

log = logging.getLogger(__name__)


class _Asked(NamedTuple):
    """What the plan under way is for."""

    states: LinkStates
    settings: Settings
    pairs: DirtyPairs
    refreshes: int


class PathSets:
    """Each pair's tagged paths. `ask` makes a job of dirty pairs, and `adopt` takes its plan."""

    def __init__(
        self,
        settings: Settings,
        snapshot: Snapshot,
        allocator: TagAllocator,
        announce: Announce = to_nobody,
    ) -> None:
        self.by_pair: PathSetsByPair = snapshot.fabric.path_sets
        self.settings, self.planned_with = settings, snapshot.planned_with
        self.plan = Plan({}, {}, [], [])
        #: The link states that the latest plan was made for. None before the first.
        self.answered: LinkStates | None = None
        #: The pairs that are to have paths, or None for all.
        self.pairs: frozenset[DpidPair] | None = None
        #: How often `refresh` was called, and how many of those calls a plan has answered.
        self.refreshes = self.refreshed = 0
        self._allocator, self._announce = allocator, announce
        #: Beside those that a change of the link states makes dirty, which `ask` finds.
        self._dirty = ALL_PAIRS
        self._asked: _Asked | None = None
        #: The pairs that were exposed, and whose new paths are not yet in the switches.
        self._repaired: Set[DpidPair] = frozenset()
        #: The hops that made a pair change to its backup.
        self._avoided: frozenset[Hop] = frozenset()

    def reconfigure(self, settings: Settings) -> None:
        self.settings = settings
        self.refresh()

    def refresh(self) -> None:
        """Plan all pairs again, since the history or the load has changed."""
        self._dirty |= ALL_PAIRS
        self.refreshes += 1

    def limit_to(self, pairs: frozenset[DpidPair] | None) -> None:
        """Only these pairs are to have paths. None is all."""
        old, self.pairs = self.pairs, pairs
        if old is not pairs:
            self._dirty |= (
                ALL_PAIRS if old is None or pairs is None else DirtyPairs(hit=old ^ pairs)
            )

    def avoid(self, faulty: frozenset[Hop], states: LinkStates, now: float) -> None:
        """Where all working paths lose too much and a backup does not, the two change places."""
        if self._avoided - faulty:
            self._avoided &= faulty
            self.refresh()
        if not faulty:
            return
        clean, changes = stable_hops(states) - faulty, {}
        for pair, (working, backups) in self.by_pair.items():
            if not any(faulty.isdisjoint(path.hops) for path in working) and (
                backup := next((path for path in backups if clean.issuperset(path.hops)), None)
            ):
                others = (path for path in backups + working if path != backup)
                changes[pair] = TaggedPathSet((backup,), tuple(others))
                self._avoided |= faulty.intersection(hop for path in working for hop in path.hops)
        if changes:
            counts = len(changes), len(self.by_pair)
            log.warning("packet loss has moved %d of %d pairs to their backups", *counts)
            self._change(changes, now)

    def up_to_date(self, states: LinkStates) -> bool:
        """Whether no pair is dirty, and no plan is under way."""
        if self._asked or self._dirty or not self.answered:
            return False
        return states.calls_for_the_same(self.answered) and not self._to_rescue(states)

    def is_planned_without(self, part: Part) -> bool:
        """Whether the paths, and any plan under way, use this part as a last resort at most."""
        if not self.answered or self._unplanned.hit:
            return False
        plans = self.answered, self._asked.states if self._asked else self.answered
        return all(s.stable.isdisjoint(s.named.links_of_part(part)) for s in plans)

    def is_repairing(self, states: LinkStates, confirmed: PathSetsByPair) -> bool:
        """True from a failure until each pair that it has exposed has its new paths installed."""
        seen = self._asked.states if self._asked else self.answered
        if self._unplanned.exposed or (seen and seen.stable - states.stable):
            return True
        return any(confirmed.get(pair) != self.by_pair.get(pair) for pair in self._repaired)

    def note_installed(self, confirmed: PathSetsByPair) -> None:
        self._repaired = {p for p in self._repaired if confirmed.get(p) != self.by_pair.get(p)}

    def ask(self, states: LinkStates, history: History, now: float) -> Job:
        """A job for the most urgent of the dirty pairs. For a new network, it is for all.

        After a restart the stored paths that are whole can wait. So what has broken meanwhile is
        repaired first, and the safety net is worked out beside the plan of all pairs.
        """
        every = combinations(sorted(states.edges), 2) if self.pairs is None else self.pairs
        wanted = {pair for pair in every if states.edges.issuperset(pair)}
        dirty = self._dirty | self._dirtied_by(states, wanted)
        if self.answered and states.has_network_of(self.answered):
            taken, self._dirty = dirty.most_urgent()
        elif not self.answered and len((broken := self._broken(states, wanted)).hit) < len(wanted):
            taken, self._dirty = broken, ALL_PAIRS
        else:
            taken, self._dirty = dirty | ALL_PAIRS, DirtyPairs()
        self._asked, in_place = _Asked(states, self.settings, taken, self.refreshes), self.by_pair
        if not taken.improvable:
            wanted &= taken.hit
            in_place = {pair: in_place[pair] for pair in in_place.keys() & taken.hit}
        return Job(
            named=states.named,
            stable=states.stable,
            recovering=states.recovering,
            down=states.down,
            history=history,
            settings=self.settings,
            pairs=wanted,
            path_sets=in_place,
            tags=self._allocator.lend(now),
            same_settings=self.planned_with == repr(self.settings),
            partial=not taken.improvable,
        )

    def adopt(self, plan: Plan, states: LinkStates, now: float) -> None:
        """Take the plan's paths for the pairs that have not become dirty again meanwhile."""
        assert self._asked
        asked, again = self._asked, self._dirty_again(plan, self._asked.states, states)
        if plan.complete:
            self.planned_with = repr(asked.settings)
        else:
            earlier = {p: m for p, m in self.plan.downtime_min.items() if p not in plan.changes}
            downtime_min = {**earlier, **plan.downtime_min}
            problems = plan.problems or self.plan.problems
            plan = replace(plan, downtime_min=downtime_min, problems=problems)
        plan = replace(plan, changes={p: new for p, new in plan.changes.items() if p not in again})
        self._report(plan)
        self._change(plan.changes, now)
        self._dirty |= DirtyPairs(asked.pairs.exposed & again, again)
        self._repaired |= asked.pairs.exposed
        if asked.pairs.improvable:
            self.refreshed = asked.refreshes
        self.plan, self.answered, self._asked = plan, asked.states, None

    def give_up(self) -> None:
        """The planner has failed. The paths in force stay, and its pairs are dirty again."""
        self._dirty, self._asked = self._unplanned, None

    def withdraw(self, earlier: Mapping[DpidPair, TaggedPathSet | None], now: float) -> None:
        """Put these pairs back on their earlier paths, since a switch did not take the new."""
        self._dirty |= DirtyPairs(frozenset(earlier.keys() & self._repaired), frozenset(earlier))
        self._change(earlier, now)

    @property
    def _unplanned(self) -> DirtyPairs:
        return self._dirty | self._asked.pairs if self._asked else self._dirty

    def _dirtied_by(self, states: LinkStates, wanted: set[DpidPair]) -> DirtyPairs:
        """The pairs that the links' changes since the latest plan have made dirty."""
        if not (before := self.answered):
            return ALL_PAIRS
        gained = bool(states.stable - before.stable)
        dirty = DirtyPairs(hit=self._to_rescue(states), improvable=gained)
        return dirty | self._broken(states, wanted) if before.stable - states.stable else dirty

    def _broken(self, states: LinkStates, wanted: set[DpidPair]) -> DirtyPairs:
        hit = (wanted | self.by_pair.keys()) - (whole_pairs(self.by_pair, states) & wanted)
        broken = {pair: self.by_pair[pair] for pair in self.by_pair.keys() & hit}
        learned = (group.links for group in self.plan.groups)
        return DirtyPairs(exposed_pairs(broken, states, learned), frozenset(hit))

    def _to_rescue(self, states: LinkStates) -> frozenset[DpidPair]:
        """The pairs with no path that works, if a link has come back that is not yet stable."""
        if not self.answered or states.recovering in (set(), self.answered.recovering):
            return frozenset()
        dead = {hop for link in states.down for hop in states.named.cable_of[link].hops}
        cut_off = (
            pair
            for pair, path_set in (self.by_pair.items() if dead else ())
            if not any(dead.isdisjoint(hops) for _, hops in path_set.paths)
        )
        planned = self.plan.downtime_min.keys()
        without = planned - self.by_pair.keys() if len(planned) > len(self.by_pair) else ()
        return frozenset([*cut_off, *without])

    def _dirty_again(self, plan: Plan, then: LinkStates, now: LinkStates) -> frozenset[DpidPair]:
        """The pairs for which a plan that was made for the states `then` is not to be adopted.

        They are dirty now, or a new tag has been taken, or only the new paths cross a lost link.
        """
        lost = set() if then.stable == now.stable else stable_hops(then) - stable_hops(now)

        def is_spoilt(new: TaggedPathSet, old: TaggedPathSet | None) -> bool:
            if lost and old and crosses(new, lost) and not crosses(old, lost):
                return True
            return not all(map(self._allocator.is_free_for_pair, new.paths))

        changes = plan.changes.items()
        return self._dirty.hit.union(
            pair for pair, new in changes if new and is_spoilt(new, self.by_pair.get(pair))
        )

    def _change(self, changes: Mapping[DpidPair, TaggedPathSet | None], now: float) -> None:
        for pair, new in changes.items():
            old = self.by_pair.get(pair)
            self._allocator.exchange(old.paths if old else (), new.paths if new else (), now)
        if changes:
            self.by_pair = {pair: new for pair, new in {**self.by_pair, **changes}.items() if new}

    def _report(self, plan: Plan) -> None:
        if plan.changes:
            pairs = len({*plan.downtime_min, *plan.changes})
            log.info("new paths for %d of %d pairs", len(plan.changes), pairs)
        known = {group.links for group in self.plan.groups}
        for group in plan.groups:
            if group.links not in known:
                log.info("links %s fail together (%d times)", ", ".join(group.links), group.times)
                self._announce([EventRiskLearned(group=group)])
        for problem in plan.problems:
            log.error("%s", problem)
