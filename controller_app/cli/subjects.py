"""What a drill compares: the controller that it tests, and those of `--against`."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from controller_app.cli import options as opt
from controller_app.cli.lab_options import LabOptions
from controller_app.control.state.options import Options
from controller_app.errors import InputError, did_you_mean
from controller_app.routing.settings import Settings

FIRST = "Fatewise"
#: One shortest path, which the controller replaces after a failure.
REACTIVE = Settings(strategy="shortest", paths=1, backup="none", safety_net=0)
BASELINES = "reactive", "rstp"


class SetUp(NamedTuple):
    """How to run the lab for one subject."""

    name: str
    how: LabOptions
    settings: Settings
    options: Options

    def __str__(self) -> str:
        """Its command, or Fatewise with the options that are not the usual ones."""
        if self.how.controller is not None:
            return self.how.controller
        usual = opt.as_arguments(Options())
        own = opt.as_arguments(replace(self.options, settings=self.settings))
        flags = [flag.removesuffix(".0") for flag in own if flag not in usual]
        flags += [f"--bfd={self.how.bfd}"] * bool(self.how.bfd)
        flags += ["--hide-risks"] * self.how.hide_risks
        flags += [f"--state={self.how.state}"] * bool(self.how.state)
        return f"{FIRST} with {' '.join(flags)}" if flags else FIRST


def setting_of(subjects: Sequence[SetUp], controller_dead: bool, lab: str | None) -> str:
    """The controllers and the lab, for a verdict's conditions. `lab` is None if none was built."""
    first, *others = subjects
    state = "dead: it was killed before the failures" if controller_dead else "alive"
    said = [
        "There was no controller, but rapid spanning tree."
        if first.how.controller == "rstp"
        else f"The controller, {first}, was {state}."
    ]
    said += (f'"{other.name}" is {other}.' for other in others if other.name != str(other))
    return " ".join(said + [f"The lab had {lab}."] * bool(lab))


def set_ups(
    how: LabOptions, settings: Settings, options: Options, against: Sequence[str], stable_s: float
) -> list[SetUp]:
    """All that is wrong with any of them is said now, before the first lab is built."""
    with_fatewise = replace(options, stable_after_s=stable_s)
    name = FIRST if how.controller is None else _name_of(how.controller)
    found = [SetUp(name, how, settings, with_fatewise if how.controller is None else options)]
    found[0].how.command(settings, found[0].options)
    plain = SetUp("", replace(how, controller=None, state=None), settings, with_fatewise)
    for given in against:
        other = _against(given, plain)
        if other.name in (each.name for each in found):
            raise InputError(
                f'--against: two are called "{other.name}". Name one, as in NAME={given}'
            )
        other.how.command(other.settings, other.options, f"--against {other.name}")
        found.append(other)
    return found


def _against(given: str, fatewise: SetUp) -> SetUp:
    name, is_named, value = given.partition("=")
    if not is_named or name.startswith("-") or " -" in name:  # the sign is an option's
        name, value = "", given
    name, value = name.strip(), value.strip()
    if value == "reactive":
        usual = Options(stable_after_s=fatewise.options.stable_after_s)
        return SetUp(name or value, fatewise.how, REACTIVE, usual)
    if value.startswith("-"):
        return _with_options(name or value, value, fatewise)
    if not name and (hint := did_you_mean(value, BASELINES)) and value not in BASELINES:
        raise InputError(f'--against: there is no baseline "{value}".{hint}')
    other = replace(fatewise.how, controller=value, framework=opt.USUAL_FRAMEWORK)
    return SetUp(name or _name_of(value), other, Settings(), Options())


def _with_options(name: str, text: str, first: SetUp) -> SetUp:
    """They are added to the first subject's, so only what is named differs."""

    def set_up(
        settings: Settings,
        options: Options,
        bfd: Annotated[int | None, typer.Option(min=10, max=10_000)] = first.how.bfd,
        hide_risks: bool = first.how.hide_risks,
    ) -> SetUp:
        return SetUp(name, replace(first.how, bfd=bfd, hide_risks=hide_risks), settings, options)

    app = typer.Typer(add_completion=False)
    app.command(add_help_option=False)(opt.with_groups(set_up))
    try:
        words = [
            *opt.as_arguments(replace(first.options, settings=first.settings)),
            *shlex.split(text),
        ]
        found: SetUp = typer.main.get_command(app).main(words, standalone_mode=False)
    except Exception as error:  # Typer does not export the class of its usage errors
        cause = getattr(error, "format_message", error.__str__)()
        raise InputError(f"--against {name}: {cause.rstrip('.')}.") from None
    return found


def _name_of(command: str) -> str:
    """That of its app, or else of its program."""
    words = [word for word in command.split() if not word.startswith("-")] or ["other"]
    app = next((word for word in words if word.endswith(".py")), None)
    return Path(app).stem if app else Path(words[0]).name
