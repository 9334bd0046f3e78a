"""Results in words and table cells, the same in the terminal and in the report."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import ceil, log10
from typing import Any, NamedTuple

from controller_app.errors import some

Json = dict[str, Any]

_time = datetime.fromisoformat


class Table(NamedTuple):
    """Rows under headings, for the terminal or the report."""

    #: A heading that starts with ">" is of a column of numbers.
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


def figure(value: float) -> str:
    """About three significant digits, and no exponent."""
    if 0 < value < 0.005:
        return "<0.01"
    return f"{value:,.{0 if value >= 100 or not value else 1 if value >= 10 else 2}f}"


def duration(seconds: float) -> str:
    for unit, size_s in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{figure(seconds / size_s)} {unit}"
    return f"{figure(seconds)} s"


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 'es' if thing.endswith('ch') else 's'}"


def naming(what: str, names: list[str], most: int = 20) -> list[str]:
    """A line that lists the names, or none if there are none."""
    return [f"{what}: {some(names, most)}"] if names else []


def group_table(groups: Sequence[Json]) -> Table:
    """From their JSON. A group that includes others follows the first of them, indented."""
    links = {group["name"]: group["links"] for group in groups}

    def rows(of: Sequence[Json], depth: int) -> Iterator[tuple[object, ...]]:
        for group in of:
            known = {"switch": "switch {switch}", "declared": "declared: {declared}"}
            included = {link for name in group["includes"] for link in links[name]}
            further = ", ".join(link for link in group["links"] if link not in included)
            yield (
                "  " * depth + group["name"],
                known.get(group["kind"], "hidden risk").format(**group),
                group["times"],
                *map(duration, (group["together_s"], group["by_chance_s"])),
                f"{group['p_value']:.0e}" if group["p_value"] > 1e-99 else "<1e-99",
                *(_minute(group[key]) for key in ("first_seen", "last_seen")),
                " + ".join(filter(None, (*group["includes"], further))),
            )
            yield from rows([g for g in groups if group["name"] in g["includes"][:1]], depth + 1)

    headings = "group", "cause", ">times", ">together", ">by chance", ">p", "first, UTC", "last"
    return Table((*headings, "links"), [*rows([g for g in groups if not g["includes"]], 0)])


def blackout_lines(blackouts: Sequence[Json], most: int = 5) -> list[str]:
    """From their JSON, the latest first."""
    if not blackouts:
        return []
    said = [
        f"  {_minute(found['start'])} UTC: {counted(found['links'], 'link')}, for "
        + duration((_time(found["end"]) - _time(found["start"])).total_seconds())
        for found in blackouts[: -most - 1 : -1]
    ]
    heading = "in which most links failed at once. No path avoids that, so it is no evidence:"
    earlier = [f"  and {len(blackouts) - most:,} earlier"] * (len(blackouts) > most)
    return [f"{counted(len(blackouts), 'blackout')}, {heading}", *said, *earlier]


def _minute(text: str) -> str:
    return f"{_time(text):%Y-%m-%d %H:%M}"


def percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    nearest = min(share, 1 - share)
    return f"{share:.{max(1, ceil(-log10(nearest)) - 1) if nearest else 0}%}"


def heaviest_table(rows: list[Json]) -> Table:
    return Table(
        ("failure", "of", "fullest link", "from", ">Mbit/s", ">used", ">lost Mbit/s"),
        [
            (
                *(row["failure"], some(row["failed_links"]) or "-", row["link"], row["from"]),
                figure(row["mbps"]),
                f"{row['mbps'] / row['capacity_mbps']:.0%}" if row["capacity_mbps"] else "-",
                figure(row["lost_mbps"]),
            )
            for row in rows
        ],
    )


def survival_table(rows: Sequence[Json]) -> Table:
    """From their JSON."""
    shares = "survived_by_paths", "survived", "stranded_by_paths", "stranded"
    return Table(
        (
            *(">links down", ">failures", ">survived by paths", ">with net"),
            *(">pairs stranded by paths", ">with net"),
        ),
        [
            (
                row["links"],
                f"{'a sample of' if row['sampled'] else 'all'} {row['failure_sets']:,}",
                *(percent(row[key]) for key in shares),
            )
            for row in rows
        ],
    )
