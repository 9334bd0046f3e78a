"""From one intent of a switch to the next, at a cost that follows what has changed.

Nearly all of a large switch's flows are of one peer, one destination or one passing path. Only
those whose part of the intent differs are spelt out again. The few others always are.
"""

from collections import Counter
from collections.abc import Iterator, Mapping

from controller_app.pipeline.crankback import on_path, onward
from controller_app.pipeline.edge import destination_flow
from controller_app.pipeline.local_repair import passing_on
from controller_app.pipeline.rules import (
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    Rules,
    Tables,
    groups_of,
)
from controller_app.pipeline.switch_intent import SwitchIntent
from controller_app.pipeline.tables import common_tables, peer_rules


class Compiler:
    """For one switch. It starts from an empty intent."""

    def __init__(self, metered: bool = True) -> None:
        self._metered, self._intent = metered, SwitchIntent()
        #: By peer's dpid, and under None the common ones.
        self._parts: dict[int | None, Rules] = {}
        self._copies: dict[int, Bucket] = {}
        #: How many parts and passing flows need each group.
        self._users = Counter[Group]()

    def revise(self, intent: SwitchIntent) -> tuple[Tables, Rules]:
        """The rules that may be new, with all meters; and those that are not needed unless new."""
        old, self._intent = self._intent, intent
        flows = dict(_destination_flows(intent, old))
        passing, passed = _passing_flows(intent, old), _passing_flows(old, intent)
        flows.update(passing)
        former = [key for key, _ in (*_destination_flows(old, intent), *passed)]

        groups = dict.fromkeys(used := _uses_of_groups(passing))
        self._users.update(used)
        outdated = [dpid for dpid, peer in old.peers.items() if intent.peers.get(dpid) != peer]
        dropped = [self._parts.pop(part, Rules()) for part in (*outdated, None)]
        dropped.append(Rules((), _uses_of_groups(passed)))
        for dpid in outdated:
            del self._copies[dpid]
        for dpid in sorted(intent.peers.keys() - self._copies.keys()):
            its_flows, self._copies[dpid] = peer_rules(intent.peers[dpid])
            flows |= its_flows
            groups |= self._add(dpid, its_flows)
        copies = dict(sorted(self._copies.items()))
        common = common_tables(intent, copies, self._metered)
        flows |= common.flows
        groups |= self._add(None, common.flows)

        former += [key for part in dropped for key in part.flows]
        return Tables(flows, groups, common.meters), Rules(former, [*self._released(dropped)])

    def _add(self, part: int | None, flows: Mapping[FlowKey, Effect]) -> dict[Group, None]:
        groups = groups_of(flows.values())
        self._parts[part] = Rules(tuple(flows), tuple(groups))
        self._users.update(groups.keys())
        return groups

    def _released(self, parts: list[Rules]) -> Iterator[Group]:
        for part in parts:
            for group in part.groups:
                self._users[group] -= 1
                if not self._users[group]:
                    self._users.pop(group)
                    yield group


def compile_tables(intent: SwitchIntent, metered: bool = True) -> Tables:
    return Compiler(metered).revise(intent)[0]


def _destination_flows(intent: SwitchIntent, unless: SwitchIntent) -> list[Flow]:
    if intent.destinations == unless.destinations:
        return []
    return [
        destination_flow(host, None if egress == intent.dpid else egress)
        for host, egress in intent.destinations.items()
        if unless.destinations.get(host) != egress
    ]


def _passing_flows(intent: SwitchIntent, unless: SwitchIntent) -> list[Flow]:
    """The flows of the paths that pass through, but for those that `unless` has too."""
    flows: list[Flow] = []
    if not intent.passages:
        known = {} if unless.passages else unless.crossings
        for crossing, tags in intent.crossings.items():
            one, other, _ = crossing
            for tag in _bits(tags & ~known.get(crossing, 0)):
                flows += onward(one, tag, other), onward(other, tag, one)
    same_net = intent.detours == unless.detours
    for passage, tags in intent.passages.items():
        old_tags = unless.passages.get(passage, 0)
        if tags != old_tags or not same_net:
            effect = passing_on(*passage, intent.detours)
            kept = old_tags if effect == passing_on(*passage, unless.detours) else 0
            flows += ((on_path(passage[0], tag), effect) for tag in _bits(tags & ~kept))
    return flows


def _uses_of_groups(flows: list[Flow]) -> list[Group]:
    """Each group once for each flow that leads to it. With crankback there are none."""
    return [group for _, effect in flows if effect.actions for group in groups_of([effect])]


def _bits(tags: int) -> Iterator[int]:
    while tags:
        yield (tag := tags.bit_length() - 1)
        tags ^= 1 << tag
