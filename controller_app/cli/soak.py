"""A drill's soak: its options, and running it."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from controller_app.cli import options as opt
from controller_app.cli.drill_outputs import INTERRUPTED, Outputs, again
from controller_app.cli.output import print_json, print_table, tell, write_output
from controller_app.cli.progress import progress
from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.planning.wording import duration
from controller_app.routing.settings import Settings

if TYPE_CHECKING:
    from mininet_topos.drill.cases import Rules
    from mininet_topos.drill.soak import Schedule
    from mininet_topos.emulation.lab import RunningLab
    from mininet_topos.topologies.spec import LabSpec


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


def run_soak(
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
    result = Result(("soak",), "passed", None, took_s=found.length_s, command=again())
    if not found.outages:
        result.verdict, result.reason = "idle", "nothing failed in that time"
    if 100 * found.measured < least_percent:
        result.verdict, result.reason = "failed", f"the availability is below {least_percent:g}%"
    if outputs.as_json:
        groups = [group._asdict() for group in found.groups]
        print_json(
            {
                "verdict": result.verdict,
                "complete": found.complete,
                "soak": asdict(found) | {"groups": groups},
            }
        )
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
    return int(result.verdict == "failed") if found.complete else INTERRUPTED
