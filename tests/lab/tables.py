"""What the switches have, read behind the controller's back, against what it has stored."""

import socket
import sqlite3
import struct
from contextlib import closing

from controller_app.openflow.decoder import Decoder, split_listing
from controller_app.openflow.dialect import (
    COOKIE_OWNER,
    COOKIE_OWNER_MASK,
    DIALECTS,
    HASH_ALL_PORTS,
)
from controller_app.openflow.framework import OPENFLOW_1_5
from controller_app.pipeline.compiler import compile_tables
from controller_app.pipeline.safety_net import split_off_net
from controller_app.pipeline.switch_intent import switch_intents
from controller_app.store import rows
from controller_app.store.state_file import FILE_NAME
from tests.lab.proxy import MULTIPART_REPLY, messages

DIALECT = DIALECTS[OPENFLOW_1_5]
EVERY, ALL_GROUPS = b"\xff\xff\xff\xff", b"\xff\xff\xff\xfc"
OUR_FLOWS = struct.pack(
    "!B3x4s4s4xQQHH4x", 255, EVERY, EVERY, COOKIE_OWNER, COOKIE_OWNER_MASK, 1, 4
)


def stored_fabric(controller):
    with closing(sqlite3.connect(f"file:{controller.state / FILE_NAME}?mode=ro", uri=True)) as db:
        db.execute("BEGIN")
        found = {t: db.execute(f"SELECT * FROM {t} ORDER BY rowid").fetchall() for t in rows.PARTS}
    return rows.to_snapshot(found).fabric


def read_tables(lab, bridge):
    with socket.socket(socket.AF_UNIX) as switch:
        switch.connect(str(lab.folder / f"{bridge}.mgmt"))
        switch.sendall(struct.pack("!BBHI", OPENFLOW_1_5, 0, 8, 0))
        replies = (message for message in messages(switch) if message[1] == MULTIPART_REPLY)

        def listing(kind, body):
            switch.sendall(
                struct.pack("!BBHIH6x", OPENFLOW_1_5, 18, 16 + len(body), 0, kind) + body
            )
            for reply in replies:
                yield from split_listing(reply[16:])
                if not reply[11]:
                    return

        flows, groups, meters = (
            [*listing(*what)]
            for what in ((1, OUR_FLOWS), (7, ALL_GROUPS + bytes(4)), (10, EVERY + bytes(4)))
        )
    meters = [DIALECT.parser.OFPMeterDescStats.parser(entry, 0) for entry in meters]
    return Decoder(DIALECT, HASH_ALL_PORTS).tables(flows, groups, meters)


def tables_match_the_plan(lab, controller=None, without=()):
    intents = switch_intents(stored_fabric(controller or lab.controller))
    return all(
        split_off_net(read_tables(lab, lab.spec.bridge(name)))[0]
        == compile_tables(intents[switch.dpid])
        for name, switch in lab.spec.topology.switches.items()
        if name not in without
    )
