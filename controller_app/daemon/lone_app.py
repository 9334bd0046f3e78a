"""Runs a user's Ryu app without Fatewise, as ryu-manager would. os-ken 4 has no launcher.

Usage: APP [APP ...] [OPTIONS OF RYU-MANAGER]
"""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

import eventlet

from controller_app.errors import FatewiseError

#: The classes whose names start with OSKen in place of Ryu.
_RENAMED = ("base.app_manager", "App"), ("exception", "Exception")


class _OsKenAsRyu(MetaPathFinder, Loader):
    """os-ken is Ryu under other names, so most apps for Ryu run on it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_there = name.partition(".")[0] == "ryu" and find_spec(_renamed(name))
        return ModuleSpec(name, self) if is_there else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_renamed(module.__name__))


def _renamed(name: str) -> str:
    return "os_ken" + name.removeprefix("ryu")


def main(wanted: str, arguments: Sequence[str]) -> None:
    eventlet.monkey_patch()
    if wanted == "ryu" and not find_spec("ryu"):
        wanted = "os-ken"
        sys.meta_path.insert(0, _OsKenAsRyu())
    os.environ["FATEWISE_FRAMEWORK"] = wanted
    from controller_app.daemon.launcher import launch_alone

    for module, kind in _RENAMED if wanted == "os-ken" else ():
        names = vars(import_module(f"os_ken.{module}"))
        names[f"Ryu{kind}"] = names[f"OSKen{kind}"]
    logging.basicConfig(level=logging.INFO, format="%(message)s", force=True)
    launch_alone(arguments)


if __name__ == "__main__":
    try:
        main(sys.argv[1], sys.argv[2:])
    except FatewiseError as error:
        sys.exit(str(error))
