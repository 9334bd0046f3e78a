"""What a user can choose about a running controller."""

from dataclasses import dataclass, field
from math import inf

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S, History, check_threshold
from controller_app.errors import InputError, check_choice
from controller_app.network.topology import Topology
from controller_app.pipeline.fabric import (
    DEFAULT_FLOOD_LIMIT,
    DEFAULT_HOSTS_PER_PORT,
    MAX_WORKING_PATHS,
)
from controller_app.routing.bandwidth.ebp import PLACEMENT_NAMES
from controller_app.routing.bandwidth.requests import Request
from controller_app.routing.mrc import DEFAULT_STEP_SIZE, SPLIT_NAMES
from controller_app.routing.settings import REPAIR_NAMES, Settings

DEFAULT_WINDOW_DAYS = 365.0
DEFAULT_LOSS_THRESHOLD = 0.3
DEFAULT_LOSS_FOR_S = 60.0
DEFAULT_HOST_TIMEOUT_S = 300.0
MAX_FLOOD_LIMIT = 1_000_000
#: Those of 150 switches.
DEFAULT_MAX_PAIRS = 11_175


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that SIGHUP can change."""

    settings: Settings = field(default_factory=Settings)
    #: With more pairs than this, only those that carry traffic have path sets.
    max_pairs: int = DEFAULT_MAX_PAIRS
    splits: str = "mrc"
    step_size: float = DEFAULT_STEP_SIZE
    #: A link that loses more than this share of its packets, for this long, is down.
    loss_threshold: float = DEFAULT_LOSS_THRESHOLD
    loss_for_s: float = DEFAULT_LOSS_FOR_S
    hosts_per_port: int = DEFAULT_HOSTS_PER_PORT
    host_timeout_s: float = DEFAULT_HOST_TIMEOUT_S
    #: In frames a second, for each host port. 0 is no limit.
    flood_limit: int = DEFAULT_FLOOD_LIMIT
    stable_after_s: float = DEFAULT_STABLE_AFTER_S
    window_days: float = DEFAULT_WINDOW_DAYS
    placement: str = "ebp"
    #: In a domain: who repairs its inner failures, and whether it carries others' traffic.
    repair: str = "border"
    transit: bool = True
    #: From the configuration.
    reservations: tuple[Request, ...] = ()
    #: Names, latencies and declared risks for what is discovered.
    topology: Topology | None = None
    #: From an outage log. It is planned with, and is not stored.
    history: History = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("splits", self.splits, SPLIT_NAMES)
        check_choice("placement", self.placement, PLACEMENT_NAMES)
        check_choice("repair", self.repair, REPAIR_NAMES)
        if self.settings.paths > MAX_WORKING_PATHS:
            raise InputError(
                f"--paths can be at most {MAX_WORKING_PATHS} in a running controller, "
                "since a packet's tag counts the paths tried in two bits."
            )
        check_threshold(self.stable_after_s)
        for option, value, most, meaning in (
            ("window", self.window_days, inf, "more than 0 days"),
            ("step-size", self.step_size, 1, "more than 0 and at most 1"),
            ("loss-threshold", self.loss_threshold, 1, "a share, such as 0.3 for 30%"),
            ("loss-for", self.loss_for_s, inf, "more than 0 seconds"),
            ("max-pairs", self.max_pairs, inf, "1 or more"),
            ("hosts-per-port", self.hosts_per_port, inf, "1 or more"),
            ("host-timeout", self.host_timeout_s, inf, "more than 0 seconds, or inf for never"),
        ):
            if not 0 < value <= most:
                raise InputError(f"--{option} must be {meaning}, not {value}.")
        if not 0 <= self.flood_limit <= MAX_FLOOD_LIMIT:
            raise InputError(
                f"--flood-limit must be at most {MAX_FLOOD_LIMIT} frames a second, "
                f"or 0 for no limit, not {self.flood_limit}."
            )

    @property
    def window_s(self) -> float:
        return self.window_days * 86400
