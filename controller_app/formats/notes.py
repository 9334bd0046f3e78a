"""What a reader took a file for, what it used and what it left. `check` shows all of it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from controller_app.errors import printable

EXAMPLE_LETTERS = 160

log = logging.getLogger(__name__)


@dataclass
class Ignored:
    """The entries of a file that were left out for one reason."""

    reason: str
    example: str
    #: Whether the result may be wrong without them.
    doubtful: bool
    count: int = 0


@dataclass
class Account:
    """What became of a file's entries, which are its lines, rows, series or links."""

    unit: str = "link"
    used: int = 0
    ignored: dict[str, Ignored] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def counted(self, number: int) -> str:
        return f"{number:,} {self.unit}" + "s" * (number != 1 and self.unit != "series")

    def described(self, ignored: Ignored) -> str:
        return f"{self.counted(ignored.count)}: {ignored.reason}. Such as {ignored.example}"


_account: ContextVar[Account | None] = ContextVar("account", default=None)


def _current() -> Account:
    return _account.get() or Account()


def note(text: str) -> None:
    _current().notes.append(printable(text))


def warn(source: str, text: str) -> None:
    """Of what may make the result wrong. Every command says that."""
    note(text)
    log.warning("%s: %s.", source, printable(text))


def count_in(unit: str) -> None:
    _current().unit = unit


def use(count: int) -> None:
    _current().used += count


def ignore(reason: str, example: str, number: int | None = None, doubtful: bool = False) -> None:
    """Counts one entry as left out. If `doubtful`, every command warns of it."""
    account = _current()
    if reason not in account.ignored:
        place = f"{account.unit} {number}: " if number else ""
        text = " ".join(example.split())
        if len(text) > EXAMPLE_LETTERS:
            text = f"{text[: EXAMPLE_LETTERS // 4]} ... {text[-EXAMPLE_LETTERS * 3 // 4 :]}"
        account.ignored[reason] = Ignored(printable(reason), place + printable(text), doubtful)
    account.ignored[reason].count += 1


def what_was_ignored() -> str:
    """Sentences for an error which says that nothing is left, with the doubtful first."""
    account = _current()
    ignored = sorted(account.ignored.values(), key=lambda each: not each.doubtful)
    return "".join(f"\n  ignored {account.described(each)}" for each in ignored)


@contextmanager
def accounting(source: str) -> Iterator[Account]:
    """Keeps the account of one file. Where this is nested, the outermost warns of the doubtful."""
    if account := _account.get():
        yield account
        return
    token = _account.set(account := Account())
    try:
        yield account
    finally:
        _account.reset(token)
    for ignored in account.ignored.values():
        if ignored.doubtful:
            log.warning("%s: ignored %s", source, account.described(ignored))
