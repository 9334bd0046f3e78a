"""Results in words and table cells, the same in the terminal and in the report."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import ceil, log10, sqrt
from typing import TYPE_CHECKING, Any, NamedTuple

from controller_app.errors import some

if TYPE_CHECKING:  # the clients of a running controller format figures too, and must start quickly
    from controller_app.planning.evaluation import Evaluation, Score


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


def _baseline(result: "Evaluation") -> float:
    return next((s.downtime_min_per_year for s in result.scores if s.strategy == "suurballe"), 0.0)


def score_table(result: "Evaluation") -> Table:
    base = _baseline(result)
    return Table(
        (
            *("strategy", ">paths", "backup", ">min down a year", ">ratio", ">avoidable"),
            *(">with net", ">worst pair", ">never down", ">stretch", ">slowest"),
        ),
        [
            (
                *(score.strategy, score.paths, score.backup, figure(score.downtime_min_per_year)),
                f"{score.downtime_min_per_year / base:.2f}" if base else "-",
                figure(
                    max(0, round(score.downtime_min_per_year - result.unavoidable_min_per_year, 6))
                ),
                figure(score.downtime_with_net_min_per_year or 0.0),
                figure(score.worst_min_per_year),
                f"{score.never_down:.0%}",
                *(f"{stretch:.2f}" for stretch in (score.stretch, score.slowest_stretch)),
            )
            for score in result.scores
        ],
    )


def verdict_sentence(result: "Evaluation") -> str:
    """Which method to use, by how much it wins, and how far that can be trusted."""

    def named(score: "Score") -> str:
        return f"--strategy {score.strategy} --paths {score.paths} --backup {score.backup}"

    scores = sorted(result.scores, key=lambda s: (s.downtime_min_per_year, s.stretch))
    best, *others = scores
    rival = next((s for s in result.scores if s.strategy == "suurballe" and s is not best), None)
    rival = rival or next(iter(others), None)
    ours = best.downtime_min_per_year
    text = f"Use {named(best)}: it leaves the mean pair down for {figure(ours)} min a year"
    if rival:
        saved = 1 - ours / rival.downtime_min_per_year if rival.downtime_min_per_year else 0
        margin = f"{saved:.0%} less than" if saved >= 0.005 else "the same as"
        text += f", which is {margin} {named(rival)}"
    outages, scored_s = result.outages_after, (result.end - result.split).total_seconds()
    # The total of n exponential outages has a standard error of sqrt(2 / n), and more in groups.
    error = 2 * sqrt(2 / outages)
    trust = (
        f"so each figure may be off by {error:.0%} or more, and a smaller lead may be chance"
        if error < 0.5
        else "which is too few to tell the methods apart"
    )
    return f"{text}; that rests on {counted(outages, 'outage')} in {duration(scored_s)}, {trust}."


def backtest_sentences(result: "Evaluation") -> list[str]:
    start, split, end = (f"{t:%Y-%m-%d %H:%M}" for t in (result.start, result.split, result.end))
    pairs = counted(result.connected_pairs, "connected pair")
    gap = max((score.gap or 0.0 for score in result.scores), default=0.0)
    return [
        f"Planned on {counted(result.outages_before, 'outage')} from {start} to {split} UTC.",
        f"Scored on the {result.outages_after:,} after that, until {end}, as a mean over "
        + (f"a sample of {result.pairs:,} of " if result.pairs < result.connected_pairs else "")
        + f"the {pairs}.",
        f"For {figure(result.unavoidable_min_per_year)} min a year the map itself had no way "
        "between a pair. Only the rest is avoidable.",
        'The column "with net" counts the safety net. All others are of the paths alone.',
        *(["The ratio is to the first suurballe row."] if _baseline(result) else []),
        *([f"The time limit left opr up to {gap:.0%} from its optimum."] if gap else []),
    ]
