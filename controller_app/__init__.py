"""Fatewise: an OpenFlow controller that keeps traffic flowing when links fail together.

The names in `__all__` are the Python API. Every module below this one is internal.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

if sys.hexversion < 0x030A0000:  # pip would refuse it, but a launcher may load it from a clone
    sys.exit(f"Fatewise needs Python 3.10 or later, and this is {sys.version.split()[0]}.")

if TYPE_CHECKING:
    from controller_app.api import evaluate, plan, risks, whatif
    from controller_app.availability.risks import RiskGroup
    from controller_app.control.state.events import (
        EventHostChanged,
        EventLinkState,
        EventPathsChanged,
        EventRiskLearned,
        EventSwitchReady,
    )
    from controller_app.errors import InputError
    from controller_app.formats.options import LogFormat
    from controller_app.openflow.framework import RyuApp, set_ev_cls
    from controller_app.planning.evaluation import Evaluation, Score
    from controller_app.planning.impact import Impact
    from controller_app.routing.paths import Path
    from controller_app.routing.protection import SharedRisk
    from controller_app.routing.reports import PairPlan
    from controller_app.routing.settings import Settings

__all__ = [
    "Evaluation",
    "EventHostChanged",
    "EventLinkState",
    "EventPathsChanged",
    "EventRiskLearned",
    "EventSwitchReady",
    "Impact",
    "InputError",
    "LogFormat",
    "PairPlan",
    "Path",
    "RiskGroup",
    "RyuApp",
    "Score",
    "Settings",
    "SharedRisk",
    "evaluate",
    "plan",
    "risks",
    "set_ev_cls",
    "whatif",
]

_HOMES = {
    "api": ("evaluate", "plan", "risks", "whatif"),
    "formats.options": ("LogFormat",),
    "availability.risks": ("RiskGroup",),
    "control.state.events": (
        "EventHostChanged",
        "EventLinkState",
        "EventPathsChanged",
        "EventRiskLearned",
        "EventSwitchReady",
    ),
    "openflow.framework": ("RyuApp", "set_ev_cls"),
    "errors": ("InputError",),
    "planning.evaluation": ("Evaluation", "Score"),
    "planning.impact": ("Impact",),
    "routing.paths": ("Path",),
    "routing.protection": ("SharedRisk",),
    "routing.reports": ("PairPlan",),
    "routing.settings": ("Settings",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use, so that a command such as `fatewise status` need not load scipy."""
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
