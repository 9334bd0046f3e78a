"""`fatewise evaluate`, which scores strategies on a log of outages."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.cli import options as opt
from controller_app.cli.networks import load_network
from controller_app.cli.output import (
    check_output,
    print_json,
    print_table,
    write_output,
)
from controller_app.cli.planning import TopologyArgument, skipped_rows
from controller_app.cli.progress import progress
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.planning import wording
from controller_app.planning.backtest_options import DEFAULT_PAIRS, DEFAULT_TRAIN, BacktestOptions
from controller_app.planning.evaluation import Backtest
from controller_app.routing.settings import Settings


def evaluate(
    topology: TopologyArgument,
    *,
    history: Annotated[Path, Option(metavar="FILE", help="An outage log.")],
    train: Annotated[
        float, Option(metavar="SHARE", help="The share of the log's time to plan on.")
    ] = DEFAULT_TRAIN,
    pairs: Annotated[
        int, Option(metavar="N", help="Score a sample of this many pairs; 0 for all.")
    ] = DEFAULT_PAIRS,
    strategy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Only these built-in ones, or add FILE.py:FUNCTION. Can be repeated.",
        ),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a page with a map and charts.")
    ] = None,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    settings: Settings,
    log_format: LogFormat,
    as_json: opt.AsJson = False,
) -> None:
    """Plan on the earlier part of a log, and score each strategy on the later part."""
    options = BacktestOptions(
        train=train, pairs=pairs, strategies=tuple(strategy or ()), stable_after_s=stable_after
    )
    check_output("report", report, ".html", ".htm")
    network = load_network(topology, log_format)
    outages = read_log(history, network, log_format)
    backtest = Backtest(network, outages, settings, options)
    with progress("Evaluating", len(backtest.pairs) * len(backtest.methods)) as advance:
        result = backtest.run(advance)
    if as_json:
        times = {key: getattr(result, key).isoformat() for key in ("start", "split", "end")}
        print_json({**asdict(result), **times, **skipped_rows(outages)})
    else:
        print(*wording.backtest_sentences(result), "", sep="\n")
        print_table(wording.score_table(result))
    if report:
        from controller_app.planning.report import render_report

        write_output(report, render_report(backtest, result, outages))
