"""Changes to a switch's rules, as OpenFlow messages."""

import struct
from collections.abc import Iterable, Iterator

from controller_app.errors import FatewiseError
from controller_app.openflow.dialect import (
    ALL_BITS,
    ANY,
    COOKIE,
    COOKIE_OWNER_MASK,
    GROUP_IDS,
    Body,
    OpenFlow13,
)
from controller_app.pipeline.caches import cached
from controller_app.pipeline.difference import (
    AddGroup,
    Change,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
    SetFlow,
    SetMeter,
)
from controller_app.pipeline.rules import Action, Effect, FlowKey, Group, GroupType, Meter

_FLOW_MOD = struct.Struct("!QQBB4xHIII4x")  # with no timeouts and no flags
_APPLY = struct.Struct("!HH4x")
_METER_MOD = _TO_GROUP = struct.Struct("!HHI")


class Encoder:
    """For one connection. It knows which id each group has in that switch."""

    def __init__(self, dialect: OpenFlow13, id_range: range = GROUP_IDS) -> None:
        self.ids: dict[Group, int] = {}
        #: The property that select groups are to have, if the switch takes one.
        self.selection = b""
        #: Whether the switch's meters can count. Those of reservations are asked to.
        self.meters_count = False
        self._dialect, self._ofp, self._id_range = dialect, dialect.ofp, id_range
        self._free_ids: Iterator[int] = iter(())

    def adopt(self, ids: dict[Group, int]) -> None:
        """Groups that were found in the switch keep the ids that they have there."""
        self.ids, self._free_ids = ids, iter(())

    def encode(self, change: Change) -> Body:
        ofp = self._ofp
        if isinstance(change, SetFlow):  # by far the most
            head = _flow_head(self._dialect, change.key, True)
            return ofp.OFPT_FLOW_MOD, head + self._instructions(change.effect)
        match change:
            case AddGroup(group):
                return ofp.OFPT_GROUP_MOD, self._new_group(group)
            case DeleteFlow(key):
                return ofp.OFPT_FLOW_MOD, _flow_head(self._dialect, key, False)
            case DeleteGroup(group):
                id_ = self.ids.pop(group)
                return ofp.OFPT_GROUP_MOD, self._dialect.group_mod(ofp.OFPGC_DELETE, 0, id_, ())
            case SetMeter(id_, meter, exists):
                return ofp.OFPT_METER_MOD, self._meter(id_, meter, exists)
            case DeleteMeter(id_):
                return ofp.OFPT_METER_MOD, _METER_MOD.pack(ofp.OFPMC_DELETE, 0, id_)

    def _instructions(self, effect: Effect) -> bytes:
        own, metadata, goto, meter = effect
        before, actions, after = _around_actions(self._dialect, metadata, goto, meter)
        if actions := actions + self._actions(own) if own else actions:
            return (
                before
                + _APPLY.pack(self._ofp.OFPIT_APPLY_ACTIONS, 8 + len(actions))
                + actions
                + after
            )
        return before + after

    def _actions(self, actions: Iterable[Action]) -> bytes:
        simple, kind = self._dialect.action, self._ofp.OFPAT_GROUP
        return b"".join(
            [
                _TO_GROUP.pack(kind, 8, self.ids[a]) if type(a) is Group else simple(a)
                for a in actions
            ]
        )

    def _new_group(self, group: Group) -> bytes:
        buckets = [
            self._dialect.bucket(number, bucket, self._actions(bucket.actions))
            for number, bucket in enumerate(group.buckets)
        ]
        id_ = self.ids[group] = self._new_id()
        body = self._dialect.group_mod(self._ofp.OFPGC_ADD, group.type, id_, buckets)
        return body + self.selection if group.type is GroupType.SELECT else body

    def _meter(self, id_: int, meter: Meter, exists: bool) -> bytes:
        ofp = self._ofp
        counting = ofp.OFPMF_STATS * self.meters_count
        unit = ofp.OFPMF_PKTPS if meter.of_packets else ofp.OFPMF_KBPS | counting
        head = _METER_MOD.pack(
            ofp.OFPMC_MODIFY if exists else ofp.OFPMC_ADD, unit | ofp.OFPMF_BURST, id_
        )
        return head + self._dialect.piece("OFPMeterBandDrop", meter.rate, meter.burst)

    def _new_id(self) -> int:
        """Go round the whole range before an id is used again: a switch may have it cached."""
        id_ = next(self._free_ids, None)
        if id_ is None:
            taken = set(self.ids.values())
            if len(taken) == len(self._id_range):
                raise FatewiseError(f"it needs more than the limit of {len(taken)} groups")
            self._free_ids = (free for free in self._id_range if free not in taken)
            id_ = next(self._free_ids)
        return id_


@cached
def _flow_head(dialect: OpenFlow13, key: FlowKey, add: bool) -> bytes:
    ofp = dialect.ofp
    command, mask = (ofp.OFPFC_ADD, 0) if add else (ofp.OFPFC_DELETE_STRICT, COOKIE_OWNER_MASK)
    head = _FLOW_MOD.pack(COOKIE, mask, key.table, command, key.priority, ANY, ANY, ANY)
    return head + dialect.match(key.match)


@cached
def _around_actions(
    dialect: OpenFlow13, metadata: int | None, goto: int | None, meter: int | None
) -> tuple[bytes, bytes, bytes]:
    """A flow's instructions ahead of its actions, any action ahead of those, and what follows."""
    before, first = (b"", b"") if meter is None else dialect.metering(meter)
    after = b""
    if metadata is not None:
        after += dialect.piece("OFPInstructionWriteMetadata", metadata, ALL_BITS)
    if goto is not None:
        after += dialect.piece("OFPInstructionGotoTable", goto)
    return before, first, after
