"""What a user can choose about a running controller."""

from dataclasses import dataclass, field

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S, History, check_threshold
from controller_app.errors import InputError, check_choice
from controller_app.network.topology import Topology
from controller_app.pipeline.fabric import MAX_WORKING_PATHS
from controller_app.routing.settings import Settings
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
    #: From an outage log. It is planned with, and is not stored.
    history: History = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("splits", self.splits, SPLIT_NAMES)
        if self.settings.paths > MAX_WORKING_PATHS:
            raise InputError(
                f"--paths can be at most {MAX_WORKING_PATHS} in a running controller, "
                "since a packet's tag counts the paths tried in two bits."
            )
        check_threshold(self.stable_after_s)
        if not self.window_days > 0:
            raise InputError(f"--window must be more than 0 days, not {self.window_days}.")

    @property
    def window_s(self) -> float:
        return self.window_days * 86400
