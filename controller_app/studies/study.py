"""What a study is given, and what it finds. Each study's module has `run(setup) -> Findings`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Setup:
    """The options of `reproduce`."""

    quick: bool = False
    seed: int = 0
    #: Other people's data, where the study can use some.
    data: Path | None = None
    #: Called with each share of the work that is done.
    progress: Callable[[float], object] = float

    def paced(self, items: Sequence[T], share: float) -> Iterator[T]:
        """The items, which between them are this share of the work."""
        for item in items:
            yield item
            self.progress(share / len(items))


@dataclass(frozen=True)
class Claim:
    """One of a paper's claims, beside what was measured."""

    #: With the tolerance by which it is judged, which is fixed before the study is run.
    claim: str
    published: str
    measured: str
    holds: bool
    #: The likely reason, for when it does not.
    note: str = ""


class Plot(NamedTuple):
    """Which columns of a sheet are drawn."""

    x: str
    #: A line for each of these columns.
    ys: Sequence[str]
    y_label: str
    #: A panel for each value of this column.
    panels: str | None = None
    log_y: bool = False


Row = dict[str, str | float]


@dataclass(frozen=True)
class Sheet:
    """A table of results. It is written as CSV."""

    #: Of its files.
    name: str
    title: str
    rows: list[Row]
    plot: Plot | None = None

    def column(self, name: str, **where: str | float) -> list[float]:
        return [float(row[name]) for row in self.rows if where.items() <= row.items()]


@dataclass(frozen=True)
class Findings:
    """All that a study gives."""

    claims: list[Claim]
    sheets: list[Sheet]
