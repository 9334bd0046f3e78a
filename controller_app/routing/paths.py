"""Paths and path sets, as users see them."""

from collections.abc import Collection
from dataclasses import dataclass

Pair = tuple[str, str]


@dataclass(frozen=True, slots=True)
class Path:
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

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.working + self.backups

    def reversed(self) -> "PathSet":
        return PathSet(
            *(tuple(p.reversed() for p in part) for part in (self.working, self.backups))
        )
