"""What a user can choose about path sets. Light to import, so that `--help` is quick."""

from dataclasses import dataclass

from controller_app.errors import InputError, did_you_mean

STRATEGY_NAMES = ("ahw", "suurballe", "shortest")
BACKUP_NAMES = ("fpr", "ssr", "none")
MAX_PATHS = 6  # the exact failure probability of k paths takes 4^k steps


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How path sets are chosen. Each field is the command-line option of the same name."""

    strategy: str = "ahw"
    paths: int = 2
    backup: str = "fpr"
    max_stretch: float = 1.5

    def __post_init__(self) -> None:
        check_choice("strategy", self.strategy, STRATEGY_NAMES)
        check_choice("backup", self.backup, BACKUP_NAMES)
        if not 1 <= self.paths <= MAX_PATHS:
            raise InputError(f"--paths must be from 1 to {MAX_PATHS}, not {self.paths}.")
        if not self.max_stretch >= 1:
            raise InputError(f"--max-stretch must be 1 or more, or inf, not {self.max_stretch}.")


def check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(
            f'--{option} is one of {", ".join(choices)}, not "{value}".'
            + did_you_mean(value, choices)
        )
