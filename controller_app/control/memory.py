"""What a controller must remember in order to carry on where it stopped."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_app.availability.timeline import Timeline
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.fabric import Fabric


@dataclass(frozen=True)
class Memory:
    fabric: Fabric = field(default_factory=Fabric)
    timelines: Mapping[Cable, Timeline] = field(default_factory=dict)
    #: Each known switch's own name.
    bridges: Mapping[int, str] = field(default_factory=dict)
    #: The MAC addresses of the switches' own ports.
    port_addresses: Mapping[Port, str] = field(default_factory=dict)
    #: The settings that the routes were chosen with, as text.
    planned_with: str = ""
