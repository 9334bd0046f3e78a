"""An evaluation's scores and method in words, the same in the terminal and in the report."""

from controller_app.planning.evaluation import Evaluation
from controller_app.planning.wording import Table, counted, figure


def _baseline(result: Evaluation) -> float:
    return next((s.downtime_min_per_year for s in result.scores if s.strategy == "suurballe"), 0.0)


def score_table(result: Evaluation) -> Table:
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


def backtest_sentences(result: Evaluation) -> list[str]:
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
        f"From this many outages, each figure may be off by {result.uncertainty:.0%} or more.",
        'The column "with net" counts the safety net. All others are of the paths alone.',
        *(["The ratio is to the first suurballe row."] if _baseline(result) else []),
        *([f"The time limit left opr up to {gap:.0%} from its optimum."] if gap else []),
    ]
