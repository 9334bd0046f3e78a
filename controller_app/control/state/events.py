"""The Ryu events that other apps can observe. Import them from `controller_app`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from controller_app.availability.risks import RiskGroup
from controller_app.routing.paths import Path

#: A launcher loads this app along with any that observes these events.
_SERVICE_NAME = "controller_app.app"


@dataclass(frozen=True, kw_only=True)
class EventLinkState:
    """A link has been found, or its state has changed."""

    link: str
    #: "up", "down", "drained" or "unknown".
    state: str
    #: Of "down": "port", "liveness", "silent" or "loss".
    cause: str | None


@dataclass(frozen=True, kw_only=True)
class EventRiskLearned:
    """Links have been found to fail together."""

    group: RiskGroup


@dataclass(frozen=True, kw_only=True)
class EventPathsChanged:
    """The switches have confirmed new paths for a pair. They serve both directions."""

    source: str
    target: str
    #: Empty once the pair has no paths.
    working: tuple[Path, ...]
    backups: tuple[Path, ...]


@dataclass(frozen=True, kw_only=True)
class EventHostChanged:
    """The switches have confirmed the rules for a host that has come, moved or gone."""

    mac: str
    #: None for an untagged host in a flat network.
    vlan: int | None
    #: A switch and a port's number. None for a host that has gone, and for one that is new.
    at: tuple[str, int] | None
    before: tuple[str, int] | None


@dataclass(frozen=True, kw_only=True)
class EventSwitchReady:
    """The time for an app to add its rules to a switch: it has connected, or has lost rules."""

    switch: str
    #: The framework's Datapath.
    datapath: Any
    #: Whether Fatewise's rules were removed or changed while it was connected, and are put back.
    mended: bool


Event = EventLinkState | EventRiskLearned | EventPathsChanged | EventHostChanged | EventSwitchReady
#: Sends events to the apps that observe them. With no observer, it need not iterate over them.
Announce = Callable[[Iterable[Event]], object]


def to_nobody(_: Iterable[Event]) -> None:
    pass
