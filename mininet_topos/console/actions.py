"""What can be done to a running lab. The prompt and scripts share these commands."""

import logging
import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from threading import Lock
from typing import Any, NamedTuple, cast

from controller_app.errors import FatewiseError, InputError, did_you_mean
from mininet_topos.console import expectations
from mininet_topos.console.expectations import Finding
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.queues import MOST_SHAPED_MBPS, sending_interfaces
from mininet_topos.emulation.traffic import DEFAULT_RATE_PPS, LOAD_FLOWS, Stream
from mininet_topos.topologies.spec import LabSpec

MAX_RATE_PPS = 20_000
MAX_LOAD_MBPS = 200
MAX_FLOWS = 4096

Effect = Callable[[RunningLab], object]


class Action(NamedTuple):
    """A command that has been checked, and is ready to be done."""

    text: str
    effect: Effect


def _cut(spec: LabSpec, *names: str) -> Effect:
    parts = [spec.part(name) for name in names]
    return lambda lab: lab.failures.cut(*parts)


def _restore(spec: LabSpec, *names: str) -> Effect:
    parts = [spec.part(name) for name in names]

    def restore(lab: RunningLab) -> None:
        lab.failures.restore(*parts)
        for link in sorted(spec.links_of(*parts)):
            if cutting := lab.failures.cutting(link):
                logging.warning("%s stays down until %s is restored.", link, cutting[0])

    return restore


def _silence(spec: LabSpec, name: str, sender: str | None = None) -> Effect:
    sending_interfaces(spec, name, sender)
    return lambda lab: lab.failures.silence(name, sender)


def _lose(spec: LabSpec, name: str, percent: str, sender: str | None = None) -> Effect:
    sending_interfaces(spec, name, sender)
    share = number(percent.removesuffix("%"), 0, 100) / 100
    return lambda lab: lab.failures.lose(name, share, sender)


def _shape(spec: LabSpec, name: str, mbps: str, sender: str | None = None) -> Effect:
    sending_interfaces(spec, name, sender)
    rate_mbps = None if mbps == "off" else number(mbps, 0.1, MOST_SHAPED_MBPS)
    return lambda lab: lab.failures.shape(name, rate_mbps, sender)


def _delay(spec: LabSpec, name: str, ms: str, sender: str | None = None) -> Effect:
    sending_interfaces(spec, name, sender)
    delay_ms = number(ms, 0, 1000)
    return lambda lab: lab.failures.delay(name, delay_ms, sender)


def _flap(spec: LabSpec, name: str, times: str = "10", period_s: str = "0.5") -> Effect:
    how = [spec.part(name)], int(number(times, 1, 1e6)), number(period_s, 0, 3600)
    return lambda lab: lab.failures.flap(*how)


def _traffic(spec: LabSpec, one: str, other: str, rate: str = str(DEFAULT_RATE_PPS)) -> Effect:
    how = *_two_hosts(spec, one, other), int(number(rate, 1, MAX_RATE_PPS))
    return lambda lab: lab.stream(*how)


def _load(spec: LabSpec, one: str, other: str, mbps: str, flows: str = str(LOAD_FLOWS)) -> Effect:
    hosts = _two_hosts(spec, one, other)
    how = *hosts, number(mbps, 0.01, MAX_LOAD_MBPS), int(number(flows, 1, MAX_FLOWS))
    return lambda lab: lab.load(*how)


def _two_hosts(spec: LabSpec, one: str, other: str) -> tuple[str, str]:
    if spec.host(one) == spec.host(other):
        raise InputError("traffic from a host to itself never reaches a switch.")
    return spec.host(one), spec.host(other)


def _controller(spec: LabSpec, verb: str, domain: str | None = None) -> Effect:
    if verb not in ("kill", "start"):
        raise InputError(f'expected "controller kill" or "controller start", not "{verb}".')
    meant = (spec.domain(domain),) if domain else spec.controlled
    return lambda lab: [getattr(lab.controllers[each], verb)() for each in meant]


def _expect(spec: LabSpec, what: str, *words: str) -> Effect:
    if what == "loss" and len(words) == 3:
        most_ms = number(words[2].removesuffix("ms"), 0, 1e9)
        return expectations.loss(*_two_hosts(spec, *words[:2]), most_ms)
    if what in ("reachable", "unreachable") and len(words) == 2:
        return expectations.reachability(*_two_hosts(spec, *words), what == "reachable")
    if what == "learned":
        return expectations.learned(spec, *words)
    raise InputError(f"expect takes {_EXPECTED}")


_EXPECTED = "loss FROM TO MOST_MS, reachable FROM TO, unreachable FROM TO, or learned PART..."


class Command(NamedTuple):
    """One of the lab's commands. `prepare` checks its arguments."""

    usage: str
    help: str
    prepare: Callable[..., Effect]


COMMANDS: Mapping[str, Command] = {
    "cut": Command("PART...", "Take down links, switches or risk groups.", _cut),
    "restore": Command("PART...", "Undo a cut, a silence or a loss.", _restore),
    "silence": Command(
        "PART [SENDER]", "Drop frames with the ports up, or only one way.", _silence
    ),
    "lose": Command("PART PERCENT [SENDER]", "Drop frames at random.", _lose),
    "shape": Command("PART MBPS|off [SENDER]", "Limit the rate, behind a queue.", _shape),
    "delay": Command("PART MS [SENDER]", "Set the one-way delay. It needs netem.", _delay),
    "flap": Command("PART [TIMES] [PERIOD_S]", "Cut and restore, 10 times at 0.5 s.", _flap),
    "traffic": Command("FROM TO [PER_SECOND]", "Start numbered packets between hosts.", _traffic),
    "load": Command("FROM TO MBPS [FLOWS]", "Start large packets, in 256 flows.", _load),
    "controller": Command(
        "kill|start [DOMAIN]", "Kill the controller, or start it again.", _controller
    ),
    "expect": Command("WHAT WORDS...", f"Check one of: {_EXPECTED}", _expect),
}


def parse_action(text: str, spec: LabSpec) -> Action:
    return checked_action(split(text), spec)


def split(text: str) -> list[str]:
    try:
        return shlex.split(text, comments=True)
    except ValueError:
        raise InputError("a quotation mark is not closed.") from None


def checked_action(line: list[str], spec: LabSpec) -> Action:
    """Checks every name and number, so that nothing is found wrong half way through a script."""
    verb, *words = line or [""]
    if verb not in COMMANDS:
        raise InputError(f'no command "{verb}".{did_you_mean(verb, COMMANDS)}')
    usage = COMMANDS[verb].usage.split()
    most = len(words) if usage[-1].endswith("...") else len(usage)
    if not sum(not word.startswith("[") for word in usage) <= len(words) <= most:
        raise InputError(f"expected: {verb} {COMMANDS[verb].usage}")
    return Action(shlex.join([verb, *words]), COMMANDS[verb].prepare(spec, *words))


def number(text: str, least: float, most: float) -> float:
    try:
        if least <= float(text) <= most:
            return float(text)
    except ValueError:
        pass
    raise InputError(f'expected a number from {least:g} to {most:g}, not "{text}".')


@dataclass
class Journal:
    """Performs actions, and puts each lost packet down to the last action before it."""

    lab: RunningLab
    expectations: list[dict[str, Any]] = field(default_factory=list)
    #: The prompt and the page may both give commands.
    lock: Lock = field(default_factory=Lock)
    #: Is told of each action when it is done, with the streams' marks from just before it.
    watcher: Callable[[Action, dict[Stream, int]], object] = lambda action, marks: None
    _entries: list[tuple[str, dict[Stream, int]]] = field(default_factory=list)

    def perform(self, action: Action) -> str | None:
        """Returns what there is to say of an expectation."""
        if action.text.startswith("expect "):
            return self._check(action)
        with self.lock:
            before = self._marks()
            action.effect(self.lab)
            self._entries.append((action.text, self._marks() | before))
            self.watcher(action, before)
        return None

    def losses(self) -> list[dict[str, Any]]:
        ends = [*(marks for _, marks in self._entries[1:]), self._marks()]
        return [
            {"after": text, "source": s.source, "target": s.target, **asdict(s.loss(start, end[s]))}
            for (text, marks), end in zip(self._entries, ends, strict=False)
            for s, start in marks.items()
        ]

    def _check(self, action: Action) -> str:
        try:
            met, found = cast(Finding, action.effect(self.lab))
        except FatewiseError as error:  # such as a controller that cannot be asked
            met, found = False, str(error).rstrip(".")
        self.expectations.append({"line": action.text, "met": met, "found": found})
        return f"{'met' if met else 'NOT MET'}: {found}"

    def _marks(self) -> dict[Stream, int]:
        return {stream: stream.mark() for stream in self.lab.streams}
