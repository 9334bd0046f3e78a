"""What an evaluation shows, in a few sentences that say no more than its outages can bear."""

from collections.abc import Iterator
from typing import NamedTuple

from controller_app.planning.comparison import SIGNIFICANCE, Comparison
from controller_app.planning.wording import figure


class Findings(NamedTuple):
    """The first three set `ahw` with the history against `ahw` without it."""

    paths: Comparison
    #: None where there are no backups.
    working_paths: Comparison | None
    #: The mean pair's minutes down a year. None where there is no safety net.
    with_net: tuple[float, float] | None
    #: The options of the method that was down the least, and how it compares with `ahw`. None
    #: unless it was down less than that.
    best: tuple[str, Comparison] | None
    methods: int


def sentences(found: Findings) -> Iterator[str]:
    paths, working = found.paths, found.working_paths
    yield _answer(paths, working)
    if paths.incidents:
        yield f"Planned with it, the mean pair's paths were down {_how(paths)}."
        evidence = "Only one incident"
        if paths.incidents > 1:
            evidence = f"They did better in {paths.won:,} of the {paths.incidents:,} incidents that"
        yield f"{evidence} told the two plans apart, and the difference {_chance(paths)}."
    else:
        minutes = f"{figure(paths.ours)} min a year"
        yield f"With it or without, the mean pair's paths were down for {minutes}."
    if working and working.incidents:
        yield (
            f"With history, the working paths alone were down {_how(working)}, "
            f"which {_chance(working)}."
        )
    if found.with_net and paths.incidents:
        ours, theirs = map(figure, found.with_net)
        both = f"{ours} min either way" if ours == theirs else f"{ours} min against {theirs}"
        yield f"With the safety net it was {both}."
    if found.best:
        options, lead = found.best
        if lead.p_value * found.methods < SIGNIFICANCE:  # it was picked from so many
            yield f"{options} beat ahw beyond chance: it was down {_how(lead, 'by ahw')}."
        else:
            yield f"{options} was down the least, but its lead over ahw may be chance."


def _answer(paths: Comparison, working: Comparison | None) -> str:
    if paths.p_value < SIGNIFICANCE:
        return f"History {'helps' if paths.ours < paths.theirs else 'does harm'} on this network."
    if working and working.p_value < SIGNIFICANCE:
        effect = "helps" if working.ours < working.theirs else "harms"
        return f"History {effect} the working paths here. With the backups, this log cannot tell."
    return "This log cannot tell whether history helps on this network."


def _how(comparison: Comparison, other: str = "without") -> str:
    ours, theirs, *_ = comparison
    minutes = f"{figure(ours)} min a year against {figure(theirs)} {other}"
    if not theirs or abs(change := ours / theirs - 1) < 0.005:
        return f"for {minutes}"
    return f"{abs(change):.0%} {'less' if change < 0 else 'more'} ({minutes})"


def _chance(comparison: Comparison) -> str:
    p_value = "p < 0.01" if comparison.p_value < 0.01 else f"p = {comparison.p_value:.2f}"
    return f"{'is beyond' if comparison.p_value < SIGNIFICANCE else 'may be'} chance ({p_value})"
