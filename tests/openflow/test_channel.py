import struct

import pytest

from controller_app.openflow import channel as module
from controller_app.openflow.channel import Channel
from controller_app.openflow.framework import OPENFLOW_1_3, PROTOCOLS, hub
from controller_app.pipeline.difference import SetFlow
from controller_app.pipeline.rules import Effect, FlowKey, Match
from tests.openflow.test_connection import message

ERROR, PACKET_IN, FLOW_MOD, LISTING, BARRIER, BARRIER_REPLY = 1, 10, 14, 19, 20, 21
TABLE_FULL, IS_SLAVE = struct.pack("!HH", 5, 1), struct.pack("!HH", 1, 10)
BAD_OUT_PORT = struct.pack("!HH", 2, 4)


class Datapath:
    id, (ofproto, ofproto_parser) = 1, PROTOCOLS[OPENFLOW_1_3]

    def __init__(self):
        self.xid, self._sent = 99, bytearray()
        self.send = self._sent.extend

    def sent(self):
        """Each message's type and transaction id."""
        hub.sleep(0)
        found, at = [], 0
        while at < len(self._sent):
            kind, length, xid = struct.unpack_from("!xBHI", self._sent, at)
            found.append((kind, xid))
            at += length
        return found


@pytest.fixture
def channel():
    return Channel(Datapath())


def flows(number):
    return [SetFlow(FlowKey(0, 1, Match(in_port=n + 1)), Effect()) for n in range(number)]


def test_a_listing_is_whole_only_with_its_last_part(channel):
    answers = []
    channel.ask(channel.request("GroupDescStats"), answers.append)
    ((_, xid),) = channel.datapath.sent()
    entries = [struct.pack("!HxxI", 8, id_) for id_ in range(3)]
    for more, part in ((1, entries[:2]), (0, entries[2:])):
        assert not answers
        body = struct.pack("!HH4x", 7, more) + b"".join(part)
        channel.take_reply(message(LISTING, body, xid=xid))
    assert [answer.body for answer in answers] == [entries]
    assert not channel.is_ours(message(LISTING, xid=xid))


def test_only_answers_to_our_own_messages_are_ours(channel):
    channel.apply(flows(1))
    (_, posted), (_, asked) = channel.datapath.sent()
    assert channel.is_ours(message(ERROR, xid=posted))
    assert channel.is_ours(message(BARRIER_REPLY, xid=asked))
    for kind, xid in ((ERROR, 0), (ERROR, asked + 1), (LISTING, 7), (PACKET_IN, asked)):
        assert not channel.is_ours(message(kind, xid=xid))


def test_a_refused_rule_is_noted_and_being_a_slave_is_no_refusal(channel):
    channel.apply(flows(1))
    (_, posted), _ = channel.datapath.sent()
    channel.take_reply(message(ERROR, TABLE_FULL, xid=posted))
    assert (channel.errors, channel.fenced) == (["OFPFMFC_TABLE_FULL(1)"], False)
    channel.take_reply(message(ERROR, IS_SLAVE, xid=posted))
    assert (len(channel.errors), channel.fenced) == (1, True)


@pytest.mark.parametrize("send", [Channel.send_frame, Channel.resubmit])
def test_a_refused_frame_is_counted_and_is_no_refused_rule(channel, send):
    send(channel, 1, bytes(60))
    ((_, xid),) = channel.datapath.sent()
    error = message(ERROR, BAD_OUT_PORT, xid=xid)
    assert channel.is_ours(error)
    channel.take_reply(error)
    assert (channel.errors, channel.error_count, channel.fenced) == ([], 1, False)


def test_each_frame_rule_and_step_of_a_bundle_can_show_that_we_are_a_slave(channel):
    channel.has_bundles = True
    channel.send_frame(1, bytes(60))
    channel.resubmit(1, bytes(60))
    channel.apply(flows(1))
    channel.apply(flows(2), atomic=True)
    xids = [xid for kind, xid in channel.datapath.sent() if kind != BARRIER]
    assert len(xids) == 7
    for xid in xids:
        channel.fenced = False
        channel.take_reply(message(ERROR, IS_SLAVE, xid=xid))
        assert (channel.errors, channel.fenced) == ([], True)


def test_another_app_s_errors_are_not_ours_wherever_the_shared_counter_starts():
    datapath = Datapath()
    datapath.xid = int.from_bytes(b"FATE", "big") - 5
    channel = Channel(datapath)
    theirs = range(datapath.xid + 1, datapath.xid + 10)
    assert not any(channel.is_ours(message(ERROR, xid=xid)) for xid in theirs)


def test_a_large_update_has_a_barrier_after_each_slice(channel):
    channel.apply(flows(module.SLICE + 1))
    kinds = [kind for kind, _ in channel.datapath.sent()]
    assert kinds == [*[FLOW_MOD] * module.SLICE, BARRIER, FLOW_MOD, BARRIER]


def test_a_switch_is_stalled_only_if_others_answer_meanwhile(channel, monkeypatch):
    answer = channel.ask(channel.request("Barrier"))
    later = module.clock.now() + 60
    monkeypatch.setattr(module.clock, "now", lambda: later)
    assert not channel.stalled
    for _ in range(module.STALL_CHECKS):
        channel.check(others_took_s=0.01)
    assert channel.stalled
    assert not channel.wait(answer)
    channel.take_reply(message(BARRIER_REPLY, xid=channel.datapath.sent()[0][1]))
    assert (channel.stalled, channel.wait(answer)) == (False, True)
