"""Matching the tag that a frame has under the path's, in a way that holds on Open vSwitch.

Open vSwitch sees as many of a frame's tags as its `vlan-limit`, and takes a further one for the
frame's type. What its userspace datapath has cached for a frame with one tag, it also does to a
frame with two. So no rule may rely on there being no second tag, unless the frame has been read
anew. A select group makes it do that, since the datapath must hash the frame and look it up again.
On other switches these actions change nothing.
"""

from controller_app.network.vlans import ANY_VLAN
from controller_app.pipeline.rules import (
    VLAN_TYPES,
    Action,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    GroupType,
    PopVlan,
    PushVlan,
)

READ_ANEW = Group(GroupType.SELECT, (Bucket((), weight=1),))
#: For a host's tagged frame. Under one more tag, a second one of its own is hidden, or is removed.
HIDE_SECOND_TAG = PushVlan(), READ_ANEW, PopVlan()
#: The fields of a frame that has more tags than its switch sees.
HIDDEN_TAGS = [(("eth_type", kind),) for kind in VLAN_TYPES]


def leaving_path(has_vlans: bool) -> tuple[Action, ...]:
    """Takes the path's tag off a frame."""
    return (PopVlan(), READ_ANEW) if has_vlans else (PopVlan(),)


def with_tag(tag: int, key: FlowKey, effect: Effect) -> Flow:
    """The flow, narrowed to frames with this tag, and ahead of one for `ANY_VLAN`."""
    if tag == ANY_VLAN:
        return key, effect
    return FlowKey(key.table, key.priority + 1, key.match._replace(vlan_vid=tag)), effect
