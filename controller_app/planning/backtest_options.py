"""What a user can choose about an evaluation."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.errors import InputError
from controller_app.routing.settings import (
    STRATEGY_NAMES,
    Choose,
    Settings,
    check_strategy,
    is_custom,
    name_of,
)

DEFAULT_TRAIN = 0.7
DEFAULT_PAIRS = 200
#: The backup paper's three: one shortest path with FPR, with SSR, and alone.
BACKUP_PAPER = ("fpr", "ssr", "none")

#: A strategy, after any name that the user has given it.
Named = tuple[str | None, str | Choose]


@dataclass(frozen=True, kw_only=True)
class BacktestOptions:
    """How a log is cut, and which pairs and strategies are scored."""

    #: The share of the log's time that is planned on.
    train: float = DEFAULT_TRAIN
    #: The most pairs to score, since the exact methods are slow. With 0, all.
    pairs: int = DEFAULT_PAIRS
    #: With no built-in one, all of those are added, and the backup paper's methods too.
    strategies: tuple[Named, ...] = ()
    stable_after_s: float = DEFAULT_STABLE_AFTER_S

    def __post_init__(self) -> None:
        if not 0 < self.train < 1:
            raise InputError(f"--train must be between 0 and 1, not {self.train}.")
        if self.pairs < 0:
            raise InputError(f"--pairs must be 0 (for all) or more, not {self.pairs}.")
        for _, strategy in self.strategies:
            check_strategy(strategy)


class Method(NamedTuple):
    """A way to choose paths, and the name under which it is scored."""

    name: str
    settings: Settings

    @property
    def options(self) -> str:
        return (
            f"--strategy {self.name} --paths {self.settings.paths} --backup {self.settings.backup}"
        )


def methods_of(settings: Settings, strategies: Iterable[Named]) -> list[Method]:
    """Those that were asked for, and unless one of them is built in, the usual ones too."""

    def method(name: str, strategy: str | Choose, **changes: Any) -> Method:
        return Method(name, replace(settings, strategy=strategy, **changes))

    own = [(None, settings.strategy)] * is_custom(settings.strategy)
    asked = _told_apart(dict.fromkeys([*own, *strategies]))
    methods = [method(*each) for each in asked]
    if all(is_custom(strategy) for _, strategy in asked):
        methods += [method(name, name) for name in STRATEGY_NAMES]
        # A good backup hides much of the difference between working paths.
        alone = (*asked, ("ahw", "ahw"), ("suurballe", "suurballe"))
        methods += [method(*each, backup="none") for each in alone]
        methods += [method("shortest", "shortest", paths=1, backup=b) for b in BACKUP_PAPER]
    return list(dict.fromkeys(methods))


def _told_apart(strategies: Iterable[Named]) -> list[tuple[str, str | Choose]]:
    """A name that is taken gets a number, as the second of two lambdas does."""
    taken, named = Counter(STRATEGY_NAMES), []
    for given, strategy in strategies:
        name = name_of(strategy) if given is None else given
        if name != strategy:
            taken[name] += 1
            name += f" #{taken[name]}" * (taken[name] > 1)
        named.append((name, strategy))
    return named
