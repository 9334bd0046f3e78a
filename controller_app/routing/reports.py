"""A pair's plan, and the JSON forms that the planning commands and the API share."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime, timezone
from typing import Any

from controller_app.availability.blackouts import Blackout
from controller_app.availability.risks import RiskGroup
from controller_app.routing.paths import Path
from controller_app.routing.protection import SharedRisk

Json = dict[str, Any]


@dataclass(frozen=True, slots=True)
class PairPlan:
    """The paths from `source` to `target`, and what can still cut them all."""

    source: str
    target: str
    #: The quickest first.
    working: tuple[Path, ...]
    backups: tuple[Path, ...]
    downtime_min_per_year: float
    reachable: bool
    shared: tuple[SharedRisk, ...]
    #: For `opr`: by what share the joint failure probability may exceed the optimum.
    gap: float | None = None
    #: What is left of the downtime where the safety net takes over.
    downtime_with_net_min_per_year: float | None = None

    @property
    def protected(self) -> bool:
        """Whether no single link and no known risk group cuts all of the paths."""
        return self.reachable and not self.shared


def pair_json(pair: PairPlan) -> Json:
    minutes = {
        "downtime_min_per_year": pair.downtime_min_per_year,
        "downtime_with_net_min_per_year": pair.downtime_with_net_min_per_year,
    }
    return {
        "source": pair.source,
        "target": pair.target,
        **{key: float(f"{value:.6g}") for key, value in minutes.items() if value is not None},
        "reachable": pair.reachable,
        "protected": pair.protected,
        "shared": [
            {"kind": r.kind, "name": r.name, "links": r.links, "unavoidable": r.unavoidable}
            for r in pair.shared
        ],
        "paths": [
            path_json(role, p)
            for role, paths in (("working", pair.working), ("backup", pair.backups))
            for p in paths
        ],
        **({} if pair.gap is None else {"gap": pair.gap}),
    }


def path_json(role: str, path: Path) -> Json:
    return {
        "role": role,
        **{key: getattr(path, key) for key in ("switches", "links", "latency_ms")},
    }


def group_json(group: RiskGroup) -> Json:
    dates = {key: getattr(group, key).isoformat() for key in ("first_seen", "last_seen")}
    return {"kind": group.kind, **asdict(group), **dates}


def blackout_json(blackout: Blackout) -> Json:
    start, end = (datetime.fromtimestamp(t, timezone.utc) for t in (blackout.start, blackout.end))
    return {"start": start.isoformat(), "end": end.isoformat(), "links": len(blackout.outages)}


def tables_json(entries: Iterable[tuple[str, str, Sequence[Json], Sequence[str]]]) -> Json:
    """Each entry is a border, a domain, its routes, and the links between domains that they share.

    A second route that shares such a link is no backup in the paper's sense, and is set apart.
    """
    tables: dict[str, list[Json]] = {}
    unprotected = []
    for border, domain, routes, shared in entries:
        roles = zip(("primary", "backup"), routes, strict=False)
        rows = [{"domain": domain, "role": role, **route} for role, route in roles]
        tables.setdefault(border, []).extend(rows[:1] if shared else rows)
        if shared or not rows:
            gap = {
                "reachable": bool(rows),
                "shared": shared,
                "fallback": next(iter(rows[1:]), None),
            }
            unprotected.append({"border": border, "domain": domain, **gap})
    return {"tables": tables, "unprotected": unprotected}
