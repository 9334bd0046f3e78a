"""What the API needs of the process that it runs in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from flask import abort

from controller_app.control.controller import Controller
from controller_app.web.events import Events


class SwitchFacts(NamedTuple):
    """Of a connected switch."""

    openflow: str
    #: Whether its select groups are sure to hash UDP ports too.
    spreads_udp: bool
    bundles: bool
    meters: bool
    #: The OpenFlow errors that it has sent on this connection.
    errors: int = 0


class Scene(NamedTuple):
    """On a standby, the controller is one that only holds the leader's snapshot."""

    controller: Controller
    now: float
    leading: bool
    switches: Mapping[int, SwitchFacts]


@dataclass(frozen=True)
class Backend:
    #: All that it gives is stored already.
    scene: Callable[[], Scene]
    #: Lets the controller run until a condition holds, or for so many seconds.
    wait: Callable[[Callable[[], bool], float], object]
    events: Events
    token: Callable[[], str | None]

    def leader(self) -> Scene:
        """For a request that changes something."""
        if not (scene := self.scene()).leading:
            abort(503, "this is a standby. Ask the leader.")
        if not scene.controller.path_sets.answered:
            abort(503, "the controller is still starting. Try again in a moment.")
        return scene

    def breathe(self) -> None:
        """Give the switches a turn, in the middle of a long answer."""
        self.wait(lambda: False, 0)
