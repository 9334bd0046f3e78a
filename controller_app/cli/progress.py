"""Progress on long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from controller_app.cli.output import tell

#: Where there is no terminal to draw a bar on, a line is printed this often.
LINE_EVERY_S = 5.0


@contextmanager
def progress(what: str, total: float) -> Iterator[Callable[[float], object]]:
    """Gives a function to call with each amount done."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(what, total=total)
            yield lambda amount: bar.advance(task, amount)
        return

    done, told_at = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, told_at
        done += amount
        if time.monotonic() - told_at > LINE_EVERY_S:
            tell(f"{what}: {done / total:.0%}")
            told_at = time.monotonic()

    yield advance
