"""`drill`."""

import argparse
import shlex
import sys
from dataclasses import asdict, dataclass, replace
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from controller_app.cli import options as opt
from controller_app.cli.lab_options import LabOptions, LabTopology
from controller_app.cli.output import check_output, print_json, print_table, tell, write_output
from controller_app.cli.progress import progress
from controller_app.control.state.options import Options
from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.planning.wording import Json, duration, figure
from controller_app.routing.settings import Settings

if TYPE_CHECKING:
    from mininet_topos.drill.cases import Parts, Rules
    from mininet_topos.drill.results import Result
    from mininet_topos.drill.soak import Schedule
    from mininet_topos.emulation.lab import RunningLab
    from mininet_topos.topologies.spec import LabSpec

#: Shorter than the controller's own, since each case waits for it.
STABLE_AFTER_S = 1.0
INTERRUPTED = 130


def _of_soak(metavar: str, text: str, **limits: Any) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="A soak, in place of cases", **limits)


@opt.group
@dataclass(frozen=True)
class SoakOptions:
    """Where a soak's failures come from."""

    soak: Annotated[
        float | None, _of_soak("S", "Draw failures at random for so long.", min=1, max=604_800)
    ] = None
    mtbf: Annotated[float, _of_soak("S", "A part's mean time between failures.", min=0.1)] = 60.0
    mttr: Annotated[float, _of_soak("S", "Its mean time to repair.", min=0.01)] = 2.0
    hidden_groups: Annotated[
        int, _of_soak("N", "Add groups that the controller is not told of.", min=0)
    ] = 0
    replay: Annotated[Path | None, _of_soak("LOG", "Take the failures from an outage log.")] = None
    speed: Annotated[float, _of_soak("X", "Replay so many times as fast.", min=0.001)] = 1.0
    min_availability: Annotated[
        float, _of_soak("PERCENT", "The soak fails below this.", min=0, max=100)
    ] = 0.0

    def schedule(self, spec: "LabSpec", seed: int, log_format: LogFormat) -> "Schedule | None":
        from controller_app.formats.outages.reader import read_log
        from mininet_topos.drill import soak

        drawing = "soak", "mtbf", "mttr", "hidden_groups"
        given = [name for name, value in vars(self).items() if value != getattr(SoakOptions, name)]
        for name in given:
            needs = "soak" if name in drawing else "replay" if name == "speed" else None
            if needs not in (None, *given) or not (self.soak or self.replay):
                raise InputError(f"--{name.replace('_', '-')} needs --{needs or 'soak'}.")
        if self.soak and self.replay:
            raise InputError(
                "give --soak or --replay, not both. A replay lasts as long as its log."
            )
        if self.replay:
            return soak.replayed(spec, read_log(self.replay, spec.topology, log_format), self.speed)
        if self.soak:
            return soak.drawn(spec, self.soak, self.mtbf, self.mttr, self.hidden_groups, seed)
        return None


@opt.group
@dataclass(frozen=True)
class Outputs:
    """Where the results go."""

    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a page with a map and charts.")
    ] = None
    junit: Annotated[Path | None, Option(metavar="FILE.xml", help="Also write JUnit XML.")] = None
    as_json: opt.AsJson = False

    def __post_init__(self) -> None:
        check_output("report", self.report, ".html", ".htm")
        check_output("junit", self.junit, ".xml")


def drill(
    topology: LabTopology,
    *,
    fail: Annotated[
        list[str] | None,
        Option(
            metavar="WHAT",
            help="links (the default), switches, risks, random:K, a part's name, or A+B for "
            "several at once. Can be repeated.",
        ),
    ] = None,
    by: Annotated[str, Option(metavar="HOW", help="cut, silence, loss or flap.")] = "cut",
    loss_percent: Annotated[
        float, Option(metavar="P", min=0.1, max=100, help="What --by loss drops.")
    ] = 50,
    controller_dead: Annotated[
        bool, Option("--controller-dead", help="Kill the controller before the failures.")
    ] = False,
    max_loss_ms: Annotated[
        float | None, Option(metavar="MS", min=0, help="A failure or repair may cost so much.")
    ] = None,
    patience: Annotated[
        float, Option(metavar="S", min=0.5, help="How long traffic may take to return.")
    ] = 10,
    cases: Annotated[int, Option(metavar="N", min=1, max=10_000, help="Of random:K.")] = 10,
    seed: Annotated[int, Option(metavar="N", help="Of random:K and of --soak.")] = 1,
    stable_after: Annotated[
        float,
        Option(
            metavar="S",
            min=0,
            help="Seconds up before Fatewise uses a link again. Another controller is given "
            "this and one more to come to rest.",
        ),
    ] = STABLE_AFTER_S,
    outputs: Outputs,
    soaking: SoakOptions,
    how: LabOptions,
    settings: Settings,
    options: Options,
    log_format: LogFormat,
) -> None:
    """Fail each link, switch or risk under traffic, and give a verdict. Needs root."""
    from mininet_topos.drill.cases import Rules, choose_cases

    numbers = loss_percent, max_loss_ms, patience, stable_after, *vars(soaking).values()
    if not all(isfinite(number) for number in numbers if isinstance(number, float)):
        raise InputError("the drill's options take no inf or nan.")
    rules = Rules(by, loss_percent, controller_dead, max_loss_ms, patience)
    spec = how.load(topology)
    if len(spec.hosts) < 2:
        raise InputError(f"{topology}: a drill needs at least two hosts.")
    schedule = soaking.schedule(spec, seed, log_format)
    if schedule and (fail or rules != Rules(controller_dead=controller_dead)):
        raise InputError("a soak cuts by its schedule. --fail, --by and the limits are for cases.")
    chosen = [] if schedule else choose_cases(spec, fail or ["links"], cases, seed)
    if how.controller is None:
        options = replace(options, stable_after_s=stable_after)
    with how.running(schedule.spec if schedule else spec, settings, options) as presenter:
        lab = presenter.lab
        for controller in lab.controllers.values():
            controller.rest_s = stable_after + 1
        setting = f"{lab.description}, under {how.controller or 'Fatewise'}."
        if schedule:
            status = _soak(
                lab, schedule, settings, rules, soaking.min_availability, setting, outputs
            )
        else:
            status = _run_cases(lab, chosen, rules, f"{setting} {rules}", outputs)
    raise Exit(status)


def _run_cases(
    lab: "RunningLab", cases: list["Parts"], rules: "Rules", setting: str, outputs: Outputs
) -> int:
    from mininet_topos.drill.cases import AND
    from mininet_topos.drill.runner import Drill

    runner, results = Drill(lab, rules), list["Result"]()
    try:
        for number, parts in enumerate(cases, start=1):
            results.append(result := runner.run(parts))
            result.command = _again(f"--fail={AND.join(parts)}")
            cost = f"{figure(result.lost_ms)} ms" if result.streams else ""
            tell(f"{f'{number}/{len(cases)}':>7}  {result.verdict:7}{cost:>10}  {result.name}")
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:  # however it ends, what has been measured is kept
        if len(results) < len(cases):
            setting += f" It was stopped after {len(results)} of {len(cases)} cases."
        if results:
            more = {"complete": len(results) == len(cases), "rate_pps": runner.rate_pps}
            _show_cases(
                lab, results, more | {"unreachable": sorted(runner.unreachable)}, setting, outputs
            )
    return int(any(result.verdict == "failed" for result in results))


def _show_cases(
    lab: "RunningLab", results: list["Result"], more: Json, setting: str, outputs: Outputs
) -> None:
    from mininet_topos.drill import results as found

    if outputs.as_json:
        failures = [result.as_json() for result in results]
        print_json({"verdict": found.verdict_of(results), **more, "failures": failures})
    else:
        print_table(found.table(results))
        print(*found.remarks(results), sep="\n")
    if outputs.junit:
        write_output(outputs.junit, found.junit(lab.spec.topology.name, results))
    if outputs.report:
        from mininet_topos.drill.report import drill_report

        write_output(outputs.report, drill_report(lab.spec, setting, results))


def _soak(
    lab: "RunningLab",
    schedule: "Schedule",
    settings: Settings,
    rules: "Rules",
    least_percent: float,
    setting: str,
    outputs: Outputs,
) -> int:
    from mininet_topos.drill.results import Result, junit
    from mininet_topos.drill.soak import soak

    tell(f"The soak takes {duration(schedule.length_s)}. Ctrl-C ends it early.")
    with progress("Soaking", schedule.length_s) as advance:
        found = soak(lab, schedule, settings, rules.controller_dead, advance)
    result = Result(("soak",), "passed", None, took_s=found.length_s, command=_again())
    if not found.outages:
        result.verdict, result.reason = "idle", "nothing failed in that time"
    if 100 * found.measured < least_percent:
        result.verdict, result.reason = "failed", f"the availability is below {least_percent:g}%"
    if outputs.as_json:
        groups = [group._asdict() for group in found.groups]
        print_json({"verdict": result.verdict, "soak": asdict(found) | {"groups": groups}})
    else:
        for table in (found.availabilities(), *[found.group_table()] * bool(found.groups)):
            print_table(table)
            print()
        why = f", since {result.reason}" if result.reason else ""
        print(f"{result.verdict.capitalize()}{why}. {found}")
    if outputs.junit:
        write_output(outputs.junit, junit(lab.spec.topology.name, [result]))
    if outputs.report:
        from mininet_topos.drill.report import soak_report

        write_output(outputs.report, soak_report(lab.spec, setting, result, found))
    return int(result.verdict == "failed")


def _again(*more: str) -> str:
    """This command without its outputs. With `more`, that takes the place of its cases."""
    dropped = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    dropped.add_argument("--json", action="store_true")
    for option in ("--report", "--junit", *("--fail", "--cases", "--seed") * bool(more)):
        dropped.add_argument(option)
    command, *rest = dropped.parse_known_args(sys.argv[1:])[1]
    program = Path(sys.argv[0])
    start = [sys.executable, "-m", "controller_app"] if program.suffix else [str(program)]
    return shlex.join(["sudo", *start, command, *more, *rest])
