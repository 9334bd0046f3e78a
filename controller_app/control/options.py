"""What a user can choose about a running controller."""

from dataclasses import dataclass, field

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.errors import InputError
from controller_app.network.topology import Topology
from controller_app.pipeline.fabric import MAX_WORKING_PATHS
from controller_app.routing.settings import Settings, check_choice
from controller_app.routing.splits import SPLIT_NAMES

DEFAULT_WINDOW_DAYS = 365.0


@dataclass(frozen=True, kw_only=True)
class Options:
    settings: Settings = field(default_factory=Settings)
    splits: str = "mrc"
    stable_after_s: float = DEFAULT_STABLE_AFTER_S
    window_days: float = DEFAULT_WINDOW_DAYS
    #: Names, latencies and declared risks for what is discovered.
    topology: Topology | None = None

    def __post_init__(self) -> None:
        check_choice("splits", self.splits, SPLIT_NAMES)
        if self.settings.paths > MAX_WORKING_PATHS:
            raise InputError(
                f"--paths can be at most {MAX_WORKING_PATHS} in a running controller, "
                "since a packet's tag counts the paths tried in two bits."
            )
        if not self.stable_after_s >= 0:
            raise InputError(f"--stable-after must be 0 or more, not {self.stable_after_s}.")
        if not self.window_days > 0:
            raise InputError(f"--window must be more than 0 days, not {self.window_days}.")

    @property
    def window_s(self) -> float:
        return self.window_days * 86400
