"""What a user can choose about an evaluation."""

from dataclasses import dataclass

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.errors import InputError
from controller_app.routing.settings import Choose, check_strategy

DEFAULT_TRAIN = 0.7
DEFAULT_PAIRS = 200


@dataclass(frozen=True, kw_only=True)
class BacktestOptions:
    """How a log is cut, and which pairs and strategies are scored."""

    #: The share of the log's time that is planned on.
    train: float = DEFAULT_TRAIN
    #: The most pairs to score, since the exact methods are slow. With 0, all.
    pairs: int = DEFAULT_PAIRS
    #: With no built-in one, all of those are added, and the backup paper's methods too.
    strategies: tuple[str | Choose, ...] = ()
    stable_after_s: float = DEFAULT_STABLE_AFTER_S

    def __post_init__(self) -> None:
        if not 0 < self.train < 1:
            raise InputError(f"--train must be between 0 and 1, not {self.train}.")
        if self.pairs < 0:
            raise InputError(f"--pairs must be 0 (for all) or more, not {self.pairs}.")
        for strategy in self.strategies:
            check_strategy(strategy)
