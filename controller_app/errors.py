"""The errors that users see. Each message says where, what, and what to do."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class FatewiseError(Exception):
    """The work could not be done. The command exits with status 1."""


class InputError(FatewiseError, ValueError):
    """A file, name or option is wrong. The command exits with status 2."""


class NotFound(InputError):
    """A running controller has nothing of that name."""


class Ambiguous(InputError):
    """A name fits several things."""


class Conflict(FatewiseError):
    """A sound request that the network, as it is, cannot grant."""


class Unreachable(FatewiseError):
    """No controller answers at an address."""


class NotLeading(FatewiseError):
    """A controller takes no change, since it is not in charge of the switches."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing when none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold()[:200], by_folded, n=1)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""


def some(names: Sequence[str], most: int = 5) -> str:
    """The first names, and how many more there are."""
    rest = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def printable(text: str) -> str:
    """With line breaks, a terminal's escapes and the like spelt out, so that it stays text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def check_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(
            f'--{option} is one of {", ".join(choices)}, not "{value}".'
            + did_you_mean(value, choices)
        )
