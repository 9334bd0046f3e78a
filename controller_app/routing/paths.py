"""Paths and path sets, as users see them."""

from collections.abc import Collection
from dataclasses import dataclass, field

Pair = tuple[str, str]


@dataclass(frozen=True, slots=True)
class Path:
    """The switches from source to target, and the links between them."""

    switches: tuple[str, ...]
    links: tuple[str, ...]
    latency_ms: float

    def reversed(self) -> "Path":
        return Path(self.switches[::-1], self.links[::-1], self.latency_ms)

    def survives(self, failed_links: Collection[str]) -> bool:
        return not any(link in failed_links for link in self.links)


@dataclass(frozen=True, slots=True)
class PathSet:
    """Working paths carry traffic, the quickest first. Backups are idle until those have failed."""

    working: tuple[Path, ...] = ()
    backups: tuple[Path, ...] = ()
    #: From an exact method with a time limit: by what share these may be worse than the optimum.
    gap: float | None = field(default=None, compare=False)

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.working + self.backups

    def reversed(self) -> "PathSet":
        return PathSet(
            tuple(map(Path.reversed, self.working)), tuple(map(Path.reversed, self.backups))
        )
