"""Where a drill's results go, and the command that repeats a case."""

import argparse
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from controller_app.cli import options as opt
from controller_app.cli.output import check_output, print_json, print_table, write_output

if TYPE_CHECKING:
    from mininet_topos.drill.comparison import Comparison
    from mininet_topos.topologies.spec import LabSpec

INTERRUPTED = 130


@opt.group
@dataclass(frozen=True)
class Outputs:
    """The files to write, and the form of what is printed."""

    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a page with a map and charts.")
    ] = None
    junit: Annotated[Path | None, Option(metavar="FILE.xml", help="Also write JUnit XML.")] = None
    as_json: opt.AsJson = False
    csv: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Also write a row for each run.")
    ] = None

    def __post_init__(self) -> None:
        check_output("report", self.report, ".html", ".htm")
        check_output("junit", self.junit, ".xml")
        check_output("csv", self.csv, ".csv")

    def show(self, spec: "LabSpec", comparison: "Comparison", setting: str) -> None:
        from mininet_topos.drill import results as found

        results, (made, planned) = comparison.results, comparison.runs
        stopped = f"It was stopped after {made} of {planned} runs." * (made < planned)
        if self.as_json:
            print_json(comparison.as_json())
        else:
            print_table(comparison.table())
            remarks = [*comparison.remarks(), *filter(None, [stopped])]
            summary = found.summary(results, comparison.resolution_ms)
            whose = f"{comparison.subjects[0].name}: " * (len(comparison.subjects) > 1)
            print(
                *[""] * bool(remarks),
                *remarks,
                *found.remarks(results),
                "",
                whose + summary,
                sep="\n",
            )
        if self.csv:
            write_output(self.csv, comparison.as_csv())
        if self.junit:
            write_output(self.junit, found.junit(spec.topology.name, results))
        if self.report:
            from mininet_topos.drill.report import drill_report

            write_output(
                self.report, drill_report(spec, f"{setting} {stopped}".strip(), comparison)
            )


def again(*more: str) -> str:
    """This command without its outputs. With `more`, that takes the place of its cases."""
    dropped = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    dropped.add_argument("--json", action="store_true")
    of_cases = "--fail", "--cases", "--seed", "--against", "--repeat"
    for option in ("--report", "--junit", "--csv", *of_cases * bool(more)):
        dropped.add_argument(option)
    command, *rest = dropped.parse_known_args(sys.argv[1:])[1]
    program = Path(sys.argv[0])
    start = [sys.executable, "-m", "controller_app"] if program.suffix else [str(program)]
    return shlex.join(["sudo", *start, command, *more, *rest])
