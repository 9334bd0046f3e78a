"""What a frame's metadata and its tag's priority bits mean. All rules take their values from here.

The *metadata* passes a result from one table to a later one, within a switch.

    written by     read by       holds
    DESTINATION    ROUTE         the egress switch's dpid
    PATH           TURN          the next port of the frame's path, or where that ends, its origin
    PATH           TURN, RETRY   IN_NET, if the frame's tag is that of no path
    any table      the last two  the frame's origin: FROM_OWN_HOST, or STAYS_INSIDE
    EGRESS         DELIVER       the number of the destination's domain, if that is another

The three *priority bits* pass a frame's state from switch to switch. The tag's VLAN id says which
of these meanings they have.

    the id is that of          high bit                     low two bits
    a path or a tunnel         returning from a dead link   how many working paths were tried
    a route between domains    returning from a dead link   OUTWARD or BACKWARD
    the safety net             all three are the layer

Switches keep their rules through an upgrade, so none of these values may change.
"""

from hashlib import sha256

from controller_app.pipeline.caches import cached
from controller_app.pipeline.rules import Effect, Match, Table

#: A frame's origin. The first is the metadata that each frame starts with. The second marks a frame
#: from another domain or another border, which must not be exported. Neither is a port's number.
FROM_OWN_HOST, STAYS_INSIDE = 0, 1 << 32
IN_NET = 1 << 33

#: The bits of a frame that sets out on its first path, and of one that enters the safety net.
NONE_TRIED = FIRST_LAYER = 0
#: Towards a route's destination, and back to its source.
OUTWARD, BACKWARD = 0, 1
_RETURNING = 0b100


def to_egress(dpid: int) -> Effect:
    """Hands a frame to the flow that matches `for_egress`."""
    return Effect(metadata=dpid, goto=Table.ROUTE)


def for_egress(dpid: int) -> Match:
    return Match(metadata=dpid)


def egress_of(match: Match) -> int | None:
    """The dpid that a flow of ROUTE is for."""
    return match.metadata


@cached
def to_turn(next_step: int) -> Effect:
    """`next_step` is a port's number, an origin where the path ends, or IN_NET."""
    return Effect(metadata=next_step, goto=Table.TURN)


def origin(between_borders: bool) -> int:
    """The origin of a frame that has crossed the domain, by a path or by the safety net."""
    return STAYS_INSIDE if between_borders else FROM_OWN_HOST


def stays_inside(effect: Effect) -> bool:
    """Whether a flow marks its frames as not to be exported."""
    return effect.metadata == STAYS_INSIDE


def is_in_net(match: Match) -> bool:
    """Whether a flow is for frames in the safety net."""
    return match.metadata == IN_NET


@cached
def domain_number(domain: str) -> int:
    """A hash of the name, so that it stays the same as other domains come and go."""
    return int.from_bytes(sha256(domain.encode()).digest()[:8], "big")


def returning(bits: int) -> int:
    """The priority bits of a frame that had `bits`, and has been turned round at a dead link."""
    return _RETURNING | bits
