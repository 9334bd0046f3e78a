"""From the rules that a switch has to those that it should have, with no packet lost on the way.

An update has three steps, and all switches finish one before any starts the next.

1. *Build*: add the new groups and meters, and the flows that no packet reaches yet.
2. *Cut over*: change the flows that decide where packets go.
3. *Sweep*: once the packets on the old paths have arrived, remove what they needed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from controller_app.pipeline.rules import Effect, FlowKey, Group, Meter, Table, Tables

#: How long old rules stay for the packets that are still on their way.
SWEEP_AFTER_S = 1.0
#: A new flow in these tables attracts no traffic until an ingress is changed.
_PASSIVE = {Table.PORT, Table.PATH, Table.TURN, Table.DELIVER}
#: Packets under way still need the old flows of these tables.
_LINGERING = {Table.PATH, Table.TURN, Table.RETRY}


@dataclass(frozen=True, slots=True)
class SetFlow:
    """Adds a flow, or replaces the one with its key."""

    key: FlowKey
    effect: Effect


@dataclass(frozen=True, slots=True)
class DeleteFlow:
    """Removes the flow with exactly this key."""

    key: FlowKey


@dataclass(frozen=True, slots=True)
class AddGroup:
    """Adds a group. None is ever modified."""

    group: Group


@dataclass(frozen=True, slots=True)
class DeleteGroup:
    """Removes a group that nothing uses any more."""

    group: Group


@dataclass(frozen=True, slots=True)
class SetMeter:
    """Adds a meter, or changes it if it exists."""

    id: int
    meter: Meter
    exists: bool


@dataclass(frozen=True, slots=True)
class DeleteMeter:
    """Removes a meter."""

    id: int


Change = SetFlow | DeleteFlow | AddGroup | DeleteGroup | SetMeter | DeleteMeter


@dataclass(frozen=True)
class Update:
    """One switch's changes, in the three steps that all switches take together."""

    build: list[Change]
    cut_over: list[Change]
    sweep: list[Change]

    @property
    def in_order(self) -> list[Change]:
        return [*self.build, *self.cut_over, *self.sweep]


def difference(have: Tables, want: Tables) -> Update:
    """Each list is safe in its order, also on a switch that takes one change at a time."""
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

    stale = [DeleteFlow(key) for key in have.flows if key not in want.flows]
    unused: list[Change] = [DeleteGroup(group) for group in have.groups if group not in want.groups]
    unused += (DeleteMeter(id_) for id_ in have.meters if id_ not in want.meters)
    return Update(
        sorted(added, key=layer_of),
        [
            *sorted(changed, key=layer_of),
            *(flow for flow in stale if flow.key.table not in _LINGERING),
        ],
        [*(flow for flow in stale if flow.key.table in _LINGERING), *sorted(unused, key=layer_of)],
    )


def layer_of(change: Change) -> int:
    """Changes of one layer do not depend on each other, and lower layers go first."""
    return _LAYERS[type(change)](change)


_LAYERS: Mapping[type, Callable[[Any], int]] = {
    SetMeter: lambda change: 0,
    AddGroup: lambda change: change.group.depth,
    SetFlow: lambda change: 100 - change.key.table,  # after the flow that it leads to
    DeleteFlow: lambda change: 200,
    DeleteGroup: lambda change: 300 - change.group.depth,
    DeleteMeter: lambda change: 300,
}


def after(tables: Tables, changes: list[Change]) -> Tables:
    """The tables once a switch has made these changes."""
    if not changes:
        return tables
    flows, groups, meters = dict(tables.flows), dict(tables.groups), dict(tables.meters)
    for change in changes:
        match change:
            case SetFlow(key, effect):
                flows[key] = effect
            case DeleteFlow(key):
                del flows[key]
            case AddGroup(group):
                groups[group] = None
            case DeleteGroup(group):
                del groups[group]
            case SetMeter(id_, meter):
                meters[id_] = meter
            case DeleteMeter(id_):
                del meters[id_]
    return Tables(flows, groups, meters)
