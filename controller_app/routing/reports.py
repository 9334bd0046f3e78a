"""The JSON forms that the planning commands and the API share."""

from dataclasses import asdict
from typing import Any

from controller_app.availability.risks import RiskGroup
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.protection import SharedRisk

Json = dict[str, Any]


def pair_json(
    pair: Pair,
    paths: PathSet,
    downtime_min: float | None,
    reachable: bool,
    shared: tuple[SharedRisk, ...],
) -> Json:
    roles = ["working"] * len(paths.working) + ["backup"] * len(paths.backups)
    return {
        "source": pair[0],
        "target": pair[1],
        "downtime_min_per_year": None if downtime_min is None else float(f"{downtime_min:.6g}"),
        "reachable": reachable,
        "protected": reachable and not shared,
        "shared": [{"kind": r.kind, "name": r.name, "links": r.links} for r in shared],
        "paths": [
            {"role": role, "switches": p.switches, "links": p.links, "latency_ms": p.latency_ms}
            for role, p in zip(roles, paths.paths, strict=True)
        ],
    }


def group_json(group: RiskGroup) -> Json:
    return {"kind": group.kind, **asdict(group)}
