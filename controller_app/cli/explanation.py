"""What `--explain` prints."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from itertools import pairwise
from textwrap import fill

from controller_app.availability.intervals import Intervals, merge
from controller_app.cli.output import path_text, print_table
from controller_app.errors import InputError
from controller_app.planning.wording import Json, Table, counted, duration, figure
from controller_app.routing.paths import Pair

COLUMNS = 48
MOST_ROWS = 8
_BARS = "_.:-=+*#"


def check_pair(between: Pair | None) -> Pair:
    if not between:
        raise InputError("--explain is for one pair. Give --between A B.")
    return between


def print_explanation(found: Json) -> None:
    _print_history(found)
    _print_causes(found)
    _say("What each strategy chooses, with the MAM and the forecast of its working paths alone:")
    print_table(_alternatives(found))
    print("\nA link's FPR cost is the chance that it is down while all working paths are.")
    print(found["backup_reason"], end="\n\n")
    print_table(_costs(found))
    if any(path.get("course") for path in found["paths"]):
        _say(
            "MRC moves traffic from a path that queues or loses packets to the one with the least "
            "virtual delay, which counts loss as delay. A course is of the last minute, from 0 (_) "
            "to its highest value (#)."
        )
        print_table(_measured(found))


def _say(text: str) -> None:
    print(f"\n{fill(text, 100, break_on_hyphens=False)}\n")


def _print_history(found: Json) -> None:
    if not (window := found["window"]):
        _say("There is no history, so the forecast is only a guess that all links fail alike.")
        print_table(Table(["", "path"], [(n, path_text(p)) for n, p in _numbered(found)]))
        return
    _say(
        f"Availability history (AHW) from {_time(window[0])} to {_time(window[1])} UTC. "
        f"A column is {duration((window[1] - window[0]) / COLUMNS)}: X had an outage, and ? "
        "was not watched. A path is down while any of its links is."
    )

    def row(name: str, strip: Json) -> tuple[str, str, str]:
        return name, _strip(strip, window), _percent(strip["availability"])

    rows = []
    for number, path in _numbered(found):
        rows.append(row(f"{number} {path['role']} {path_text(path)}", path))
        rows += [row(f"    {link}", found["links"][link]) for link in path["links"]]
    rows.append(row("all working paths", found["together"]))
    print_table(Table(["", "", ">up"], rows))
    down = _outages(found["together"])
    longest = sorted(sorted(down, key=lambda each: each[0] - each[1])[:MOST_ROWS])
    times = ", ".join(f"{_time(start)} for {duration(end - start)}" for start, end in longest)
    which = ". The longest" * (len(down) > MOST_ROWS)
    _say(
        f"The MAM, the share of the known time with a working path, is {_percent(found['mam'])}. "
        + (f"All were down {counted(len(down), 'time')}{which}: {times}." if down else "")
    )


def _outages(strip: Json) -> Intervals:
    """Down times with only unknown time between them, as of a restart, are one outage."""
    gaps = {(before[1], after[0]) for before, after in pairwise(strip["down"])}
    return merge([*map(tuple, strip["down"]), *gaps.intersection(map(tuple, strip["unknown"]))])


def _print_causes(found: Json) -> None:
    causes, blind = found["causes"], found["without_history"]
    text = (
        f"All paths are expected to be down together for {_minutes(found)} min a year, from "
        "these causes. A cause that spares a path costs time only while another cuts that path."
    )
    print(fill(text, 100), end="\n\n") if found["window"] else _say(text)
    headings = ["cause", "cuts path no.", ">down, min a year", ">saved without it"]
    rows = [
        (c["name"], " ".join(map(str, c["paths"])), figure(c["strikes_min_per_year"]), _minutes(c))
        for c in causes[:MOST_ROWS]
    ]
    print_table(Table(headings, rows))
    if len(causes) > MOST_ROWS:
        print(f"and {len(causes) - MOST_ROWS} smaller ones")
    if blind and blind["believed_min_per_year"] < found["downtime_min_per_year"]:
        text = (
            f"With no history the forecast would be only {_minutes(blind, 'believed')} min a year, "
            "since it would not know of these outages. Paths chosen with no history would in "
            f"fact be down for {_minutes(blind)} min a year, by the present forecast."
        )
        print(f"\n{fill(text, 100)}")


def _alternatives(found: Json) -> Table:
    same: dict[str, list[Json]] = {}
    for other in found["alternatives"]:
        same.setdefault(str(other["paths"]), []).append(other)
    own = [path["switches"] for path in found["paths"]]
    figures = _percent(found["mam"]), _minutes(found, "working_downtime")
    rows = [*_rows(("these", *figures, ""), own)]
    for first, *others in same.values():
        names = ", ".join(each["name"] for each in (first, *others))
        row = names, _percent(first["mam"]), _minutes(first), first["why_not"]
        rows += _rows(row, [[]] if sorted(first["paths"]) == sorted(own) else first["paths"])
    return Table(["strategy", ">MAM", ">min a year", "paths", "why not"], rows)


def _rows(cells: Sequence[str], paths: list[list[str]]) -> Iterator[Sequence[str]]:
    for at, switches in enumerate(paths):
        *first, last = cells if at == 0 else [""] * len(cells)
        yield *first, " > ".join(switches), last


def _costs(found: Json) -> Table:
    """Those of the paths' links, and of the cheapest others."""
    costs, paths = found["backup_costs"], [*_numbered(found)]
    by_cost = sorted(costs, key=costs.get)
    others = [link for link in by_cost if link not in found["links"]][: 2 * MOST_ROWS]
    rows = [
        (link, f"{costs[link]:.2e}", " ".join(str(n) for n, p in paths if link in p["links"]))
        for link in by_cost
        if link in found["links"] or link in others
    ]
    return Table(["link", ">FPR cost", "on paths"], rows)


def _measured(found: Json) -> Table:
    shown = {"delay_ms": "delay ms", "loss": "loss", "virtual_delay_ms": "virtual ms"}
    rows = []
    for number, path in enumerate(found["paths"], 1):
        if not (course := path["course"]):
            rows.append([number, "it is not stable, and gets no traffic", "", ""])
        for key, name in (shown | {"weight": "weight"}).items() if course else ():
            values = [sample[key] for sample in course]
            now = figure(values[-1]) if key.endswith("ms") else f"{values[-1]:.1%}"
            most = max(values) or 1
            bars = "".join(_BARS[round((len(_BARS) - 1) * value / most)] for value in values)
            rows.append([number if key == "delay_ms" else "", name, now, bars])
    return Table(["path", "", ">now", "course"], rows)


def _numbered(found: Json) -> Iterator[tuple[int, Json]]:
    return enumerate([*found["paths"], *found["backups"]], 1)


def _strip(strip: Json, window: Sequence[float]) -> str:
    start, size_s = window[0], (window[1] - window[0]) / COLUMNS
    marks = ["-"] * COLUMNS
    for mark, key, least in (("?", "unknown", 0.5), ("X", "down", 0)):
        covered = [0.0] * COLUMNS
        for since, until in strip[key]:
            first, last = (since - start) / size_s, (until - start) / size_s
            for column in range(int(first), min(COLUMNS, int(last) + 1)):
                covered[column] += min(last, column + 1) - max(first, column)
        marks = [mark if c > least + 1e-9 else old for c, old in zip(covered, marks, strict=True)]
    return "".join(marks)


def _time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%d %H:%M:%S}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.4%}"


def _minutes(of: Json, key: str = "downtime") -> str:
    minutes = of[f"{key}_min_per_year"]
    return f"{minutes:.1e}" if 0 < minutes < 0.005 else figure(minutes)
