"""`fatewise evaluate`, which scores strategies on a log of outages."""

import csv
import io
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from textwrap import wrap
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
from controller_app.errors import InputError, printable
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.formats.outages.writer import as_text_cell
from controller_app.planning import wording
from controller_app.planning.backtest_options import (
    DEFAULT_PAIRS,
    DEFAULT_TRAIN,
    BacktestOptions,
    Named,
)
from controller_app.planning.evaluation import Backtest
from controller_app.planning.score_wording import backtest_sentences, score_table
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
            help="Only these built-in ones, or add [NAME=]FILE.py:FUNCTION. Can be repeated.",
        ),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a page with a map and charts.")
    ] = None,
    csv_file: Annotated[
        Path | None,
        Option("--csv", metavar="FILE", help="Also write a row for each method and pair."),
    ] = None,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    settings: Settings,
    log_format: LogFormat,
    as_json: opt.AsJson = False,
) -> None:
    """Plan on the earlier part of a log, and score each strategy on the later part."""
    named = tuple(map(_named, strategy or ()))
    options = BacktestOptions(
        train=train, pairs=pairs, strategies=named, stable_after_s=stable_after
    )
    check_output("report", report, ".html", ".htm")
    check_output("csv", csv_file, ".csv")
    if csv_file and csv_file.resolve() in (history.resolve(), Path(topology).resolve()):
        raise InputError(f"--csv {csv_file} would overwrite a file that is read. Name another.")
    network = load_network(topology, log_format)
    outages = read_log(history, network, log_format)
    backtest = Backtest(network, outages, settings, options)
    with progress("Evaluating", len(backtest.pairs) * len(backtest.methods)) as advance:
        result = backtest.run(advance)
    if as_json:
        times = {key: getattr(result, key).isoformat() for key in ("start", "split", "end")}
        fields = asdict(replace(result, rows=()))
        del fields["rows"]
        print_json({**fields, **times, **skipped_rows(outages)})
    else:
        print(*backtest_sentences(result), "", sep="\n")
        print_table(score_table(result))
        print("", *wrap(printable(result.verdict), 100, break_on_hyphens=False), sep="\n")
    if csv_file:
        write_output(csv_file, _as_csv(result.rows))
    if report:
        from controller_app.planning.report import render_report

        write_output(report, render_report(backtest, result, outages))


def _named(text: str) -> Named:
    """A name may hold "=", as in alpha=0.5=mine.py:choose. So may a file's, if it exists."""
    name, _, strategy = text.rpartition("=")
    is_named = name and not Path(text.rpartition(":")[0]).is_file()
    return (name, strategy) if is_named else (None, text)


def _as_csv(rows: Sequence[wording.Json]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            as_text_cell(cell) if isinstance(cell, str) else cell for cell in row.values()
        )
    return text.getvalue()
