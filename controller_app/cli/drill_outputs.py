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
from controller_app.errors import printable

if TYPE_CHECKING:
    from mininet_topos.drill.comparison import Comparison
    from mininet_topos.drill.soak_results import SoakResult
    from mininet_topos.drill.verdict import Verdict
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

    def show_drill(self, spec: "LabSpec", comparison: "Comparison", verdict: "Verdict") -> None:
        from mininet_topos.drill.junit import junit
        from mininet_topos.drill.results import remarks

        if self.as_json:
            print_json(verdict.as_json() | comparison.as_json())
        else:
            if comparison.cases:
                print_table(comparison.table())
            said = [*map(printable, comparison.remarks())]
            print(*[""] * bool(said), *said, *remarks(comparison.results), "", verdict, sep="\n")
        if self.csv:
            write_output(self.csv, comparison.as_csv())
        if self.junit:
            write_output(self.junit, junit(spec.topology.name, verdict, comparison.outcomes))
        if self.report:
            from mininet_topos.drill.report import drill_report

            write_output(self.report, drill_report(spec, verdict, comparison, again()))

    def show_soak(self, spec: "LabSpec", found: "SoakResult | None", verdict: "Verdict") -> None:
        from mininet_topos.drill.junit import junit
        from mininet_topos.drill.results import Result

        if self.as_json:
            soak = {"complete": bool(found and found.complete), "soak": found and found.as_json()}
            print_json(verdict.as_json() | soak)
        else:
            tables = (
                (found.part_table(), found.group_table(), found.availabilities()) if found else ()
            )
            for table in (table for table in tables if table.rows):
                print_table(table)
                print()
            print(verdict)
        if self.junit:
            took_s = found.length_s if found else 0
            case = Result(("soak",), verdict.word, verdict.headline, took_s=took_s, command=again())
            write_output(self.junit, junit(spec.topology.name, verdict, [case]))
        if self.report:
            from mininet_topos.drill.report import soak_report

            write_output(self.report, soak_report(spec, verdict, found, again()))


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
