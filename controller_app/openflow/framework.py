"""The one module that knows Ryu from os-ken. `FATEWISE_FRAMEWORK` chooses at import."""

import os
from importlib import import_module
from typing import Any

import eventlet.wsgi

from controller_app.errors import FatewiseError

NAME = os.environ.get("FATEWISE_FRAMEWORK", "os-ken")

_PACKAGE, _BASE_CLASS = {"os-ken": ("os_ken", "OSKenApp"), "ryu": ("ryu", "RyuApp")}[NAME]

# os-ken's default hub misses disconnects and hangs at shutdown.
os.environ["OSKEN_HUB_TYPE"] = "eventlet"

# Ryu imports this name, which eventlet has dropped.
vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())


def _load(module: str) -> Any:
    try:
        return import_module(f"{_PACKAGE}.{module}")
    except ModuleNotFoundError as error:
        raise FatewiseError(
            f"--framework {NAME} needs the Python package {error.name}, which is not installed. "
            "For Ryu, run scripts/install-ryu, or follow docs/controller.md."
        ) from None


app_manager = _load("base.app_manager")
hub = _load("lib.hub")
events = _load("controller.ofp_event")
handler = _load("controller.handler")
connections = _load("controller.controller")
handshake = _load("controller.ofp_handler")

App = getattr(app_manager, _BASE_CLASS)
OPENFLOW_1_3, OPENFLOW_1_5 = 0x04, 0x06
#: For each version, its constants and its message classes.
PROTOCOLS = {
    version: (_load(f"ofproto.ofproto_{name}"), _load(f"ofproto.ofproto_{name}_parser"))
    for version, name in ((OPENFLOW_1_3, "v1_3"), (OPENFLOW_1_5, "v1_5"))
}


class Entry(bytes):
    """One flow or group of a listing, left as it came, for `decoder` to read.

    Both frameworks read past the end of an OpenFlow 1.5 group, and so lose the whole listing. They
    also parse a large table in one go, during which no other switch is heard.
    """

    @classmethod
    def parser(cls, listing: bytes, offset: int) -> "Entry":
        length = int.from_bytes(listing[offset : offset + 2], "big")
        return cls(listing[offset : offset + max(length, 8)])

    @property
    def length(self) -> int:
        return len(self)


class _Body(Entry):
    """All of a reply. Open vSwitch gives its meters' features in 1.3's form under 1.5 too."""

    @classmethod
    def parser(cls, listing: bytes, offset: int) -> Entry:
        return cls(listing[offset:])


for _version, _flows in ((OPENFLOW_1_3, "Flow"), (OPENFLOW_1_5, "FlowDesc")):
    for _reply, _form in ((_flows, Entry), ("GroupDesc", Entry), ("MeterFeatures", _Body)):
        getattr(PROTOCOLS[_version][1], f"OFP{_reply}StatsReply").cls_stats_body_cls = _form
