"""The one module that knows Ryu from os-ken.

A launcher has loaded its framework before any app, and that one is taken. Otherwise
`FATEWISE_FRAMEWORK` chooses, at import.
"""

import os
import sys
from importlib import import_module
from typing import Any

import eventlet.wsgi

from controller_app.errors import FatewiseError

_PACKAGES = {"os-ken": "os_ken", "ryu": "ryu"}
_LOADED = [name for name in _PACKAGES if f"{_PACKAGES[name]}.base.app_manager" in sys.modules]

NAME = _LOADED[0] if _LOADED else os.environ.get("FATEWISE_FRAMEWORK", "os-ken")
PACKAGE = _PACKAGES[NAME]

# os-ken's default hub misses disconnects and hangs at shutdown.
os.environ["OSKEN_HUB_TYPE"] = "eventlet"

# Ryu imports this name, which eventlet has dropped.
vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", object())


def _load(module: str) -> Any:
    try:
        return import_module(f"{PACKAGE}.{module}")
    except ModuleNotFoundError as error:
        raise FatewiseError(
            f"--framework {NAME} needs the Python package {error.name}, which is not installed. "
            "For Ryu, run scripts/install-ryu, or follow docs/ryu.md."
        ) from None


app_manager = _load("base.app_manager")
hub = _load("lib.hub")
events = _load("controller.ofp_event")
handler = _load("controller.handler")
connections = _load("controller.controller")
wire = _load("ofproto.ofproto_parser")
versions = _load("ofproto.ofproto_protocol")

RyuApp = app_manager.RyuApp if NAME == "ryu" else app_manager.OSKenApp
set_ev_cls = handler.set_ev_cls
OPENFLOW_1_3, OPENFLOW_1_5 = 0x04, 0x06
#: For each version, its constants and its message classes.
PROTOCOLS = {
    version: (_load(f"ofproto.ofproto_{name}"), _load(f"ofproto.ofproto_{name}_parser"))
    for version, name in ((OPENFLOW_1_3, "v1_3"), (OPENFLOW_1_5, "v1_5"))
}


def _keep_within_its_length(structure: Any) -> None:
    parse = structure.parser

    def parser(data: bytes, start: int) -> Any:
        return parse(data[start : start + int.from_bytes(data[start : start + 2], "big")], 0)

    structure.parser = staticmethod(parser)


# Both frameworks read past the end of an OpenFlow 1.5 group, and may then loop for ever. Another
# app that lists groups would stop the whole process.
_keep_within_its_length(PROTOCOLS[OPENFLOW_1_5][1].OFPGroupDescStats)
_keep_within_its_length(PROTOCOLS[OPENFLOW_1_5][1].OFPBucket)
