"""Local repair: the switch beside a dead link puts a path's frames straight into the safety net.

No group can hand a frame on to a table. So a path's flow leads to a fast-failover group that has
the path's next link first, and after it a copy of what the switch's own net does in its first
layer. The copy names the net's generation, and is renewed before an old one is swept. A switch that
has no net for the egress cranks back.
"""

from collections.abc import Mapping

from controller_app.pipeline.caches import cached
from controller_app.pipeline.crankback import outlet
from controller_app.pipeline.fields import FIRST_LAYER, to_turn
from controller_app.pipeline.rules import (
    Action,
    Bucket,
    Effect,
    Group,
    GroupType,
    SetPcp,
    SetVid,
    Table,
    Tables,
)
from controller_app.pipeline.safety_net import ids_entered
from controller_app.pipeline.tags import NET_IDS

#: By an egress's entry tag, and an in-port or None for any other: how a frame sets out in the net.
#: A bucket that watches no port is the only one.
Detours = Mapping[tuple[int, int | None], tuple[Bucket, ...]]


def detours_in(net: Tables) -> Detours:
    """Those of the switch that has these rules of the net."""
    ids = ids_entered(net)
    found: dict[tuple[int, int | None], tuple[Bucket, ...]] = {}
    found |= {(id_ - id_ % NET_IDS, None): () for id_ in ids}
    for (table, _, match), effect in net.flows.items():
        if (table, match.vlan_pcp) == (Table.RETRY, FIRST_LAYER) and match.vlan_vid in ids:
            id_ = match.vlan_vid
            found[id_ - id_ % NET_IDS, match.in_port] = tuple(
                bucket._replace(actions=_marked(id_, bucket.actions)) for bucket in _buckets(effect)
            )
    return found


def passing_on(in_port: int, out_port: int, entry_tag: int, detours: Detours) -> Effect:
    """For the frames of paths that go this way, to the egress with that entry tag."""
    if (entry_tag, None) not in detours:
        return to_turn(out_port)
    buckets = detours.get((entry_tag, in_port), detours[entry_tag, None])
    live = (b if b.watch_port else b._replace(watch_port=in_port) for b in buckets)
    return _first_live(out_port, tuple([b for b in live if b.watch_port != out_port]))


@cached
def _first_live(out_port: int, others: tuple[Bucket, ...]) -> Effect:
    ahead = Bucket((outlet(out_port),), watch_port=out_port)
    return Effect((Group(GroupType.FAST_FAILOVER, (ahead, *others)),) if others else ahead.actions)


def _buckets(effect: Effect) -> tuple[Bucket, ...]:
    match effect.actions:
        case (Group() as group,) if group.type is GroupType.FAST_FAILOVER:
            return group.buckets
    return (Bucket(effect.actions),)


def _marked(id_: int, actions: tuple[Action, ...]) -> tuple[Action, ...]:
    """A path's frame has other priority bits, so the first layer must be set too."""
    sets_layer = any(isinstance(action, SetPcp) for action in actions)
    return SetVid(id_), *(SetPcp(FIRST_LAYER),) * (not sets_layer), *actions
