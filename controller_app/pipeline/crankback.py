"""The flows and groups that take a tagged frame one step along its path, or one step back."""

from controller_app.pipeline.caches import cached
from controller_app.pipeline.fields import returning, to_turn
from controller_app.pipeline.rules import (
    ANY_TAG,
    IN_PORT,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    GroupType,
    Match,
    Output,
    SetPcp,
    SetVid,
    Table,
)

FALLBACK, PORT_FALLBACK, NORMAL, URGENT, PORT_URGENT = 1, 2, 100, 200, 201  # of flows
#: Of the flows that deliver to a host. It is above all that earlier releases had in that table.
DELIVERING = 110

#: The port at which a path starts and its tag, and the priority bits that a frame gets on it.
Attempt = tuple[tuple[int, int], int]


@cached
def outlet(port: int) -> Group:
    """Traffic leaves for a link through this group, which counts it ahead of the port's queue."""
    return Group(GroupType.INDIRECT, (Bucket((Output(port),)),))


def failover(attempts: list[Attempt], in_port: int | None = None) -> Group:
    return Group(GroupType.FAST_FAILOVER, tuple([_bucket(each, in_port) for each in attempts]))


def first_of(attempts: list[Attempt], in_port: int) -> Effect:
    # With none, the rule drops in so many words. Left out, an older rule could stay in its place.
    if len(attempts) < 2:
        return Effect(_bucket(attempts[0], in_port).actions if attempts else ())
    return Effect((failover(attempts, in_port),))


@cached
def _bucket(attempt: Attempt, in_port: int | None) -> Bucket:
    (port, tag), tried = attempt
    out = Output(IN_PORT) if port == in_port else outlet(port)
    return Bucket((SetVid(tag), SetPcp(tried), out), watch_port=port)


@cached
def on_path(in_port: int, tag: int) -> FlowKey:
    return FlowKey(Table.PATH, NORMAL, Match(in_port=in_port, vlan_vid=tag))


def onward(in_port: int, tag: int, out_port: int) -> Flow:
    return on_path(in_port, tag), to_turn(out_port)


@cached
def turn(in_port: int, out_port: int, tried: int) -> tuple[Flow, Flow]:
    """These rules depend only on the two ports, so all paths share them."""
    ahead = Bucket((outlet(out_port),), watch_port=out_port)
    back = Bucket((SetPcp(returning(tried)), Output(IN_PORT)), watch_port=in_port)
    crankback = Group(GroupType.FAST_FAILOVER, (ahead, back))
    forward = Match(in_port=in_port, metadata=out_port, vlan_vid=ANY_TAG, vlan_pcp=tried)
    returned = Match(metadata=out_port, vlan_vid=ANY_TAG, vlan_pcp=returning(tried))
    return (
        (FlowKey(Table.TURN, NORMAL, forward), Effect((crankback,))),
        (FlowKey(Table.TURN, NORMAL, returned), Effect(ahead.actions)),
    )
