"""What a user can choose about path sets. Light to import, so that `--help` is quick."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from controller_app.errors import InputError, check_choice, did_you_mean
from controller_app.user_code import load_function

STRATEGY_NAMES = ("ahw", "ahw-greedy", "ahw-ilp", "opr", "suurballe", "widest", "shortest")
DEFAULT_STRATEGY = "ahw"
BACKUP_NAMES = ("fpr", "ssr", "none")
REPAIR_NAMES = ("neighbour", "border", "domain")
REROUTE_NAMES = ("crankback", "local")
MAX_PATHS = 6  # the exact failure probability of k paths takes 4^k steps
MAX_CANDIDATES = 1000
MAX_LAYERS = 8  # a tag has three priority bits


#: A user's own strategy. It takes a graph, a source, a target and a count, and gives paths.
Choose = Callable[[Any, str, str, int], Iterable[Iterable[str]]]


def is_custom(strategy: str | Choose) -> bool:
    return callable(strategy) or (isinstance(strategy, str) and ":" in strategy)


def check_strategy(strategy: str | Choose) -> None:
    if not (strategy in STRATEGY_NAMES or is_custom(strategy)):
        raise InputError(
            f"--strategy is one of {', '.join(STRATEGY_NAMES)}, or your own as FILE.py:FUNCTION, "
            f'not "{strategy}".{did_you_mean(str(strategy), STRATEGY_NAMES)}'
        )


def load_strategy(custom: str | Choose) -> Choose:
    return custom if callable(custom) else load_function(custom, "--strategy")


def name_of(strategy: str | Choose) -> str:
    if isinstance(strategy, partial):
        given = ", ".join(f"{key}={value!r}" for key, value in strategy.keywords.items())
        return f"{name_of(strategy.func)}({given})"
    return getattr(strategy, "__name__", None) or str(strategy)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How path sets are chosen. Each field is the command-line option of the same name."""

    #: A built-in one's name, "FILE.py:FUNCTION", "MODULE:FUNCTION", or the function itself.
    strategy: str | Choose = DEFAULT_STRATEGY
    paths: int = 2
    backup: str = "fpr"
    max_stretch: float = 1.5
    #: How many of the shortest paths `ahw-greedy`, `ahw-ilp` and `widest` choose among.
    candidates: int = 16
    #: How long `opr` may work on one pair (--time-limit).
    time_limit_s: float = 1.0
    #: The share by which a change must widen a `widest` set: the paper's psi. Its eta is `paths`.
    hysteresis: float = 0.2
    #: The most layers of the safety net. It is left out of the text by which a controller knows
    #: what its stored paths were chosen with.
    safety_net: int = field(default=MAX_LAYERS, repr=False)
    #: What the switch beside a dead link does with a path's packets. No path depends on it either.
    reroute: str = field(default="crankback", repr=False)

    def __post_init__(self) -> None:
        check_strategy(self.strategy)
        check_choice("backup", self.backup, BACKUP_NAMES)
        if not 1 <= self.paths <= MAX_PATHS:
            raise InputError(f"--paths must be from 1 to {MAX_PATHS}, not {self.paths}.")
        if not self.max_stretch >= 1:
            raise InputError(f"--max-stretch must be 1 or more, or inf, not {self.max_stretch}.")
        if not 1 <= self.candidates <= MAX_CANDIDATES:
            raise InputError(
                f"--candidates must be from 1 to {MAX_CANDIDATES}, not {self.candidates}."
            )
        if not 0 <= self.hysteresis <= 100:
            raise InputError(f"--hysteresis must be a share, such as 0.2, not {self.hysteresis}.")
        if self.safety_net not in range(MAX_LAYERS + 1):
            raise InputError(
                f"--safety-net must be from 0 to {MAX_LAYERS} layers, not {self.safety_net}."
            )
        check_choice("reroute", self.reroute, REROUTE_NAMES)
        if self.reroute == "local" and not self.safety_net:
            raise InputError("--reroute local uses the safety net, so --safety-net cannot be 0.")
        if not self.time_limit_s > 0:
            raise InputError(f"--time-limit must be more than 0, not {self.time_limit_s}.")
