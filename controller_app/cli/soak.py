"""The options of a drill's soak."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from controller_app.cli import options as opt
from controller_app.errors import InputError
from controller_app.formats.options import LogFormat

if TYPE_CHECKING:
    from mininet_topos.drill.schedule import Schedule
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
        from mininet_topos.drill.schedule import drawn, replayed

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
            return replayed(spec, read_log(self.replay, spec.topology, log_format), self.speed)
        if self.soak:
            return drawn(spec, self.soak, self.mtbf, self.mttr, self.hidden_groups, seed)
        return None
