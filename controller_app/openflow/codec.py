"""Rules to OpenFlow 1.3 messages and back. Another version of the protocol is another codec."""

from collections.abc import Iterable, Iterator
from typing import Any

from controller_app.errors import FatewiseError
from controller_app.pipeline.difference import AddGroup, Change, DeleteFlow, DeleteGroup, SetFlow
from controller_app.pipeline.rules import (
    ANY_TAG,
    Action,
    Bucket,
    Effect,
    FlowKey,
    Foreign,
    Group,
    GroupType,
    Match,
    Output,
    PopVlan,
    PushVlan,
    SetPcp,
    SetVid,
    Tables,
)

PIPELINE_VERSION = 1
#: Our flows have "FATE" in the cookie's upper half, and the pipeline's version in the lower.
COOKIE_OWNER = 0x46415445 << 32
COOKIE_OWNER_MASK = 0xFFFFFFFF << 32
COOKIE = COOKIE_OWNER | PIPELINE_VERSION
GROUP_IDS = range(0x46410000, 0x46420000)

_ALL_BITS = 2**64 - 1
_TAGGED = 0x1000  # OFPVID_PRESENT

Message = Any


class Codec:
    """For one connection. It knows which id each group has in that switch."""

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._ofp = datapath.ofproto
        self._parser = datapath.ofproto_parser
        self._ids: dict[Group, int] = {}
        self._free_ids: Iterator[int] = iter(())

    def encode(self, change: Change) -> Message:
        ofp, group_mod = self._ofp, self._parser.OFPGroupMod
        match change:
            case SetFlow(key, effect):
                return self._flow_mod(key, ofp.OFPFC_ADD, instructions=self._instructions(effect))
            case DeleteFlow(key):
                anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
                delete = ofp.OFPFC_DELETE_STRICT
                return self._flow_mod(key, delete, cookie_mask=COOKIE_OWNER_MASK, **anywhere)
            case AddGroup(group):
                buckets = [self._bucket(bucket) for bucket in group.buckets]
                id_ = self._ids[group] = self._new_id()
                return group_mod(self._datapath, ofp.OFPGC_ADD, group.type.value, id_, buckets)
            case DeleteGroup(group):
                return group_mod(self._datapath, ofp.OFPGC_DELETE, 0, self._ids.pop(group))

    def table_requests(self) -> tuple[Message, Message]:
        """The requests whose answers `decode` takes."""
        ours = {"cookie": COOKIE_OWNER, "cookie_mask": COOKIE_OWNER_MASK}
        return (
            self._parser.OFPFlowStatsRequest(self._datapath, **ours),
            self._parser.OFPGroupDescStatsRequest(self._datapath),
        )

    def decode(self, flow_stats: Iterable[Any], group_stats: Iterable[Any]) -> Tables:
        """Our rules in a switch. Their groups keep the ids that they have there."""
        reader = _Reader(self._parser, [g for g in group_stats if g.group_id in GROUP_IDS])
        self._ids = reader.ids
        flows = dict(map(reader.flow, flow_stats))
        return Tables(flows, dict.fromkeys(self._ids))

    def _new_id(self) -> int:
        """Go round the whole range before an id is used again: a switch may have it cached."""
        id_ = next(self._free_ids, None)
        if id_ is None:
            taken = set(self._ids.values())
            if len(taken) == len(GROUP_IDS):
                raise FatewiseError(f"it needs more than the limit of {len(GROUP_IDS)} groups")
            self._free_ids = (free for free in GROUP_IDS if free not in taken)
            id_ = next(self._free_ids)
        return id_

    def _flow_mod(self, key: FlowKey, command: int, **more: object) -> Message:
        fields: dict[str, Any] = {k: v for k, v in key.match._asdict().items() if v is not None}
        if (vid := key.match.vlan_vid) is not None:
            fields["vlan_vid"] = (_TAGGED, _TAGGED) if vid == ANY_TAG else _TAGGED | vid
        fields.update(fields.pop("other"))
        return self._parser.OFPFlowMod(
            self._datapath,
            cookie=COOKIE,
            table_id=key.table,
            command=command,
            priority=key.priority,
            match=self._parser.OFPMatch(**fields),
            **more,
        )

    def _instructions(self, effect: Effect) -> list[Any]:
        parser, instructions = self._parser, []
        if effect.actions:
            actions = [self._action(action) for action in effect.actions]
            instructions.append(
                parser.OFPInstructionActions(self._ofp.OFPIT_APPLY_ACTIONS, actions)
            )
        if effect.metadata is not None:
            instructions.append(parser.OFPInstructionWriteMetadata(effect.metadata, _ALL_BITS))
        if effect.goto is not None:
            instructions.append(parser.OFPInstructionGotoTable(effect.goto))
        return instructions

    def _bucket(self, bucket: Bucket) -> Any:
        watched = self._ofp.OFPP_ANY if bucket.watch_port is None else bucket.watch_port
        actions = [self._action(action) for action in bucket.actions]
        return self._parser.OFPBucket(bucket.weight, watched, self._ofp.OFPG_ANY, actions)

    def _action(self, action: Action) -> Any:
        parser = self._parser
        match action:
            case Output(port):
                return parser.OFPActionOutput(port, self._ofp.OFPCML_NO_BUFFER)
            case SetVid(vid):
                return parser.OFPActionSetField(vlan_vid=_TAGGED | vid)
            case SetPcp(pcp):
                return parser.OFPActionSetField(vlan_pcp=pcp)
            case PushVlan():
                return parser.OFPActionPushVlan()
            case PopVlan():
                return parser.OFPActionPopVlan()
            case Group():
                return parser.OFPActionGroup(self._ids[action])
        raise ValueError(f"{action} is only ever read")


class _Reader:
    """What it does not recognise becomes Foreign, differs from what is wanted, and is mended."""

    def __init__(self, parser: Any, group_stats: list[Any]) -> None:
        self.ids: dict[Group, int] = {}
        self._parser = parser
        self._unread = {stats.group_id: stats for stats in group_stats}
        self._groups: dict[int, Group] = {}
        for stats in group_stats:
            self._group(stats.group_id)

    def flow(self, stats: Any) -> tuple[FlowKey, Effect]:
        parser = self._parser
        actions: list[Action] = []
        metadata = goto = None
        if stats.cookie != COOKIE or stats.idle_timeout or stats.hard_timeout:
            actions.append(Foreign("cookie or timeout"))
        for instruction in stats.instructions:
            if isinstance(instruction, parser.OFPInstructionGotoTable):
                goto = instruction.table_id
            elif getattr(instruction, "metadata_mask", None) == _ALL_BITS:
                metadata = instruction.metadata
            elif instruction.type == parser.ofproto.OFPIT_APPLY_ACTIONS:
                actions += map(self._action, instruction.actions)
            else:
                actions.append(Foreign("instruction"))
        key = FlowKey(stats.table_id, stats.priority, _match(dict(stats.match.items())))
        return key, Effect(tuple(actions), metadata, goto)

    def _group(self, id_: int) -> Action:
        if stats := self._unread.pop(id_, None):
            group = Group(GroupType(stats.type), tuple(map(self._bucket, stats.buckets)))
            if group in self.ids:  # a second copy must not pass for the first
                group = Group(group.type, (*group.buckets, Bucket((Foreign(f"copy {id_}"),))))
            self._groups[id_], self.ids[group] = group, id_
        return self._groups.get(id_) or Foreign(f"group {id_}")

    def _bucket(self, bucket: Any) -> Bucket:
        watched = None if bucket.watch_port == self._parser.ofproto.OFPP_ANY else bucket.watch_port
        return Bucket(tuple(map(self._action, bucket.actions)), bucket.weight, watched)

    def _action(self, action: Any) -> Action:
        match type(action).__name__, getattr(action, "key", None):
            case "OFPActionOutput", _:
                return Output(action.port)
            case "OFPActionGroup", _:
                return self._group(action.group_id)
            case "OFPActionSetField", "vlan_vid":
                return SetVid(action.value & ~_TAGGED)
            case "OFPActionSetField", "vlan_pcp":
                return SetPcp(action.value)
            case "OFPActionPushVlan", _:
                return PushVlan()
            case "OFPActionPopVlan", _:
                return PopVlan()
        return Foreign(type(action).__name__)


def _match(fields: dict[str, Any]) -> Match:
    known = {name: fields.pop(name) for name in Match._fields if name in fields}
    vid = known.pop("vlan_vid", None)
    if vid == (_TAGGED, _TAGGED):
        known["vlan_vid"] = ANY_TAG
    elif isinstance(vid, int) and vid & _TAGGED:
        known["vlan_vid"] = vid & ~_TAGGED
    elif vid is not None:
        fields["vlan_vid"] = vid
    return Match(**known, other=tuple(sorted(fields.items())))
