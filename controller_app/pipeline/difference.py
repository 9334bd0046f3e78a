"""From the rules that a switch has to those that it should have, with no packet lost on the way.

An update has three steps, and all switches finish one before any starts the next.

1. *Build*: add the new groups and meters, and the flows that no packet reaches yet.
2. *Cut over*: change the flows that decide where packets go.
3. *Sweep*: once the packets on the old paths have arrived, remove what they needed.

Within a step, changes of one `rank` do not depend on each other, and lower ranks go first. They are
made by the hundred thousand, and so are not frozen, which would take three times as long.
"""

from dataclasses import dataclass
from operator import attrgetter

from controller_app.pipeline.rules import Effect, FlowKey, Group, Meter, Rules, Table, Tables

#: How long old rules stay for the packets that are still on their way.
SWEEP_AFTER_S = 1.0
#: A new flow in these tables attracts no traffic until an ingress is changed.
_PASSIVE = {Table.PORT, Table.PATH, Table.TURN, Table.EGRESS, Table.DELIVER}
#: Packets under way still need the old flows of these tables.
_LINGERING = {Table.PATH, Table.TURN, Table.RETRY}


@dataclass(slots=True, unsafe_hash=True)
class SetFlow:
    """Adds a flow, or replaces the one with its key."""

    key: FlowKey
    effect: Effect

    @property
    def rank(self) -> int:
        return 100 - self.key.table  # after the flow that it leads to


@dataclass(slots=True, unsafe_hash=True)
class DeleteFlow:
    """Removes the flow with exactly this key."""

    key: FlowKey
    rank = 200


@dataclass(slots=True, unsafe_hash=True)
class AddGroup:
    """Adds a group. None is ever modified."""

    group: Group

    @property
    def rank(self) -> int:
        return self.group.depth


@dataclass(slots=True, unsafe_hash=True)
class DeleteGroup:
    """Removes a group that nothing uses any more."""

    group: Group

    @property
    def rank(self) -> int:
        return 300 - self.group.depth


@dataclass(slots=True, unsafe_hash=True)
class SetMeter:
    """Adds a meter, or changes it if it exists."""

    id: int
    meter: Meter
    exists: bool
    rank = 0


@dataclass(slots=True, unsafe_hash=True)
class DeleteMeter:
    """Removes a meter."""

    id: int
    rank = 300


Change = SetFlow | DeleteFlow | AddGroup | DeleteGroup | SetMeter | DeleteMeter
rank_of = attrgetter("rank")


@dataclass(frozen=True)
class Update:
    """One switch's changes, in the three steps that all switches take together."""

    build: list[Change]
    cut_over: list[Change]
    sweep: list[Change]

    @property
    def in_order(self) -> list[Change]:
        return [*self.build, *self.cut_over, *self.sweep]


def difference(have: Tables, want: Tables, spare: Rules | None = None) -> Update:
    """Each list is safe in its order, also on a switch that takes one change at a time.

    Of the flows and groups that are not wanted, only the `spare` ones go. By default that is all.
    """
    spare = spare or Rules(have.flows, have.groups)
    added: list[Change] = [AddGroup(group) for group in want.groups if group not in have.groups]
    added += (
        SetMeter(id_, meter, exists=id_ in have.meters)
        for id_, meter in want.meters.items()
        if have.meters.get(id_) != meter
    )
    changed = []
    for key, effect in want.flows.items():
        old = have.flows.get(key)
        if old is None and key.table in _PASSIVE:
            added.append(SetFlow(key, effect))
        elif old != effect:
            changed.append(SetFlow(key, effect))

    stale = [DeleteFlow(key) for key in spare.flows if key not in want.flows]
    unused: list[Change] = [
        DeleteGroup(group) for group in spare.groups if group not in want.groups
    ]
    unused += (DeleteMeter(id_) for id_ in have.meters if id_ not in want.meters)
    return Update(
        sorted(added, key=rank_of),
        [
            *sorted(changed, key=rank_of),
            *(flow for flow in stale if flow.key.table not in _LINGERING),
        ],
        [*(flow for flow in stale if flow.key.table in _LINGERING), *sorted(unused, key=rank_of)],
    )


def after(tables: Tables, changes: list[Change]) -> Tables:
    """The tables once a switch has made these changes."""
    if not changes:
        return tables
    flows, groups, meters = dict(tables.flows), dict(tables.groups), dict(tables.meters)
    for change in changes:
        if isinstance(change, SetFlow):  # a `match` would take several times as long
            flows[change.key] = change.effect
        elif isinstance(change, DeleteFlow):
            del flows[change.key]
        elif isinstance(change, AddGroup):
            groups[change.group] = None
        elif isinstance(change, DeleteGroup):
            del groups[change.group]
        elif isinstance(change, SetMeter):
            meters[change.id] = change.meter
        else:
            del meters[change.id]
    return Tables(flows, groups, meters)
