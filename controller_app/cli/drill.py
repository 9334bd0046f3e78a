"""`drill`."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import product
from math import isfinite
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from controller_app.cli.drill_outputs import INTERRUPTED, Outputs, again
from controller_app.cli.lab_options import LabOptions, LabTopology
from controller_app.cli.output import tell
from controller_app.cli.progress import progress
from controller_app.cli.soak import SoakOptions
from controller_app.cli.subjects import SetUp, set_ups, setting_of
from controller_app.control.state.options import Options
from controller_app.errors import FatewiseError, InputError, printable, some
from controller_app.formats.options import LogFormat
from controller_app.planning.wording import duration
from controller_app.routing.settings import Settings

if TYPE_CHECKING:
    from controller_app.planning.worst import Harm
    from mininet_topos.drill.cases import Parts, Rules
    from mininet_topos.drill.comparison import Comparison, Subject
    from mininet_topos.drill.schedule import Schedule
    from mininet_topos.emulation.lab import RunningLab
    from mininet_topos.topologies.spec import LabSpec

#: Shorter than the controller's own, since each case waits for it.
STABLE_AFTER_S = 1.0


def drill(
    topology: LabTopology,
    *,
    fail: Annotated[
        list[str] | None,
        Option(
            metavar="WHAT",
            help="links (the default), switches, risks, random:K, worst:K, a part's name, or A+B "
            "for several at once. Can be repeated.",
        ),
    ] = None,
    against: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=WHAT",
            help="Run the same cases for options of Fatewise, a Ryu app's file or a command. Or "
            "reactive, or rstp. Can be repeated.",
        ),
    ] = None,
    repeat: Annotated[int, Option(metavar="N", min=1, max=1000, help="Runs of each case.")] = 1,
    traffic: Annotated[
        str, Option(metavar="KIND", help="udp, or tcp for its longest stall.")
    ] = "udp",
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
    cases: Annotated[
        int, Option(metavar="N", min=1, max=10_000, help="Of random:K and worst:K.")
    ] = 10,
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
    from mininet_topos.drill.cases import Rules, choose_cases, repeated

    numbers = loss_percent, max_loss_ms, patience, stable_after, *vars(soaking).values()
    if not all(isfinite(number) for number in numbers if isinstance(number, float)):
        raise InputError("the drill's options take no inf or nan.")
    rules = Rules(by, loss_percent, controller_dead, max_loss_ms, patience, traffic)
    subjects = set_ups(how, settings, options, against or (), stable_after)
    if how.http_port is not None and (against or repeat > 1):
        raise InputError("--http-port serves one lab, and --against and --repeat build several.")
    spec = how.applied_to(whole := how.load(topology, log_format))
    if len(spec.hosts) < 2:
        raise InputError(f"{topology}: a drill needs at least two hosts.")
    if schedule := soaking.schedule(spec, seed, log_format):
        if (
            fail
            or against
            or repeat > 1
            or outputs.csv
            or rules != Rules(controller_dead=controller_dead)
        ):
            raise InputError(
                "a soak cuts by its schedule. --fail, --by, --against, --repeat, --traffic, --csv "
                "and the limits are for cases."
            )
        least_percent = soaking.min_availability
        raise Exit(_soak(subjects[0], schedule, rules, least_percent, stable_after, outputs))
    chosen = choose_cases(spec, fail or ["links"], cases, seed, settings)
    if twice := repeated(spec, fail or ()):
        logging.warning(
            "--fail %s is given more than once, and runs once. For more, add --repeat N.",
            some(twice),
        )
    raise Exit(_compare(whole, subjects, chosen, rules, repeat, stable_after, outputs))


def _compare(
    spec: "LabSpec",
    subjects: list[SetUp],
    cases: Mapping["Parts", "Harm | None"],
    rules: "Rules",
    repeats: int,
    stable_s: float,
    outputs: Outputs,
) -> int:
    """Each round has a new lab for each subject in turn, so that no run learns from the last."""
    from mininet_topos.drill.comparison import Comparison
    from mininet_topos.drill.results import in_a_line
    from mininet_topos.drill.verdict import drill_verdict

    comparison = Comparison.of(spec, cases, [s.name for s in subjects], repeats, rules)
    left_out, built, cause, interrupted = set[str](), None, None, False
    try:
        for _, (set_up, subject) in product(
            range(repeats), zip(subjects, comparison.subjects, strict=True)
        ):
            try:
                if subject.name not in left_out:
                    own = set_up.how.applied_to(spec)
                    with _lab(set_up, own, stable_s, not built, comparison.is_single) as lab:
                        built = built or lab.description
                        run_cases(lab, rules, comparison, subject)
            except FatewiseError as error:
                if set_up is subjects[0]:
                    cause = in_a_line(error)
                    raise
                left_out.add(subject.name)
                logging.warning("%s is left out: %s.", subject.name, in_a_line(error))
                subject.fail_the_rest(cases, repeats, in_a_line(error))
    except KeyboardInterrupt:
        interrupted = True
        tell("")  # after the terminal's ^C
    finally:  # however it ends, what has been measured is kept
        if comparison.cases or interrupted:
            setting = setting_of(subjects, rules.controller_dead, built)
            verdict = drill_verdict(spec, comparison, rules, setting, cause)
            outputs.show_drill(spec, comparison, verdict)
    failed = any(result.verdict == "failed" for result in comparison.results)
    return INTERRUPTED if interrupted else int(failed)


def _soak(
    set_up: SetUp,
    schedule: "Schedule",
    rules: "Rules",
    least_percent: float,
    stable_s: float,
    outputs: Outputs,
) -> int:
    from mininet_topos.drill.soak import soak
    from mininet_topos.drill.soak_results import soak_verdict

    found = built = None
    with (
        suppress(KeyboardInterrupt),
        _lab(set_up, schedule.spec, stable_s, is_first=True, served=True) as lab,
    ):
        built = lab.description
        tell(f"The soak takes {duration(schedule.length_s)}. Ctrl-C ends it early.")
        with progress("Soaking", schedule.length_s) as advance:
            found = soak(lab, schedule, set_up.settings, rules.controller_dead, advance)
    setting = setting_of([set_up], rules.controller_dead, built)
    verdict = soak_verdict(schedule, found, least_percent, setting)
    outputs.show_soak(schedule.spec, found, verdict)
    return int(verdict.word == "failed") if found and found.complete else INTERRUPTED


def run_cases(
    lab: "RunningLab", rules: "Rules", comparison: "Comparison", subject: "Subject"
) -> None:
    from mininet_topos.drill.runner import Drill

    runner = Drill(lab, rules)
    for case in comparison.planned:
        subject.add(result := runner.run(case))
        subject.unreachable |= runner.unreachable
        subject.partly_unreachable |= runner.partly_unreachable
        if subject is comparison.subjects[0]:
            result.command = again(f"--fail={result.name}")
        cost = result.cost(comparison.resolution_ms) + " ms" * result.is_timed
        whose = f"  under {subject.name}" * (len(comparison.subjects) > 1)
        count = "{}/{}".format(*comparison.runs)
        tell(printable(f"{count:>7}  {result.verdict:7}{cost:>11}  {result.name}{whose}"))


@contextmanager
def _lab(
    set_up: SetUp, spec: "LabSpec", stable_s: float, is_first: bool, served: bool
) -> Iterator["RunningLab"]:
    def check(lab: "RunningLab") -> None:
        if is_first:
            tell(f"{spec.topology.name}: {lab.description}.")
        if why := lab.why_no_host_has_a_way():
            raise InputError(why)

    _, how, settings, options = set_up
    with how.running(spec, settings, options, served, check) as presenter:
        for controller in presenter.lab.controllers.values():
            controller.rest_s = max(stable_s, options.stable_after_s * (how.controller is None)) + 1
        yield presenter.lab
