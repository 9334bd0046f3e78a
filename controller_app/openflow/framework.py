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
OPENFLOW_1_3 = _load("ofproto.ofproto_v1_3").OFP_VERSION
