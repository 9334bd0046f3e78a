"""What a reader took a file for, what it used and what it left. `check` shows all of it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(text: str) -> None:
    if (notes := _notes.get()) is not None:
        notes.append(text)


def warn(source: str, text: str) -> None:
    """Of what may make the result wrong. Every command says that."""
    note(text)
    log.warning("%s: %s.", source, text)


@contextmanager
def collected() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
