"""The `expect` lines of a script: what must be so for it to pass."""

from collections.abc import Callable
from typing import NamedTuple

from controller_app.errors import InputError
from controller_app.planning.wording import figure
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.spec import LabSpec


class Finding(NamedTuple):
    """Whether an expectation was met, and what was found."""

    met: bool
    found: str


Check = Callable[[RunningLab], Finding]


def loss(source: str, target: str, most_ms: float) -> Check:
    """Since the stream began, or since its loss was last expected."""

    def check(lab: RunningLab) -> Finding:
        streams = [s for s in lab.streams if (s.source, s.target) == (source, target)]
        if not streams:
            return Finding(False, f"there is no traffic from {source} to {target}")
        lost_ms = max(stream.loss_since_last_asked().lost_ms for stream in streams)
        return Finding(lost_ms <= most_ms, f"{figure(lost_ms)} ms were lost")

    return check


def reachability(source: str, target: str, wanted: bool) -> Check:
    def check(lab: RunningLab) -> Finding:
        reached = lab.reaches(source, target)
        return Finding(reached == wanted, f"{'a' if reached else 'no'} ping was answered")

    return check


def learned(spec: LabSpec, *names: str) -> Check:
    """A group of just the links of these parts."""
    links = spec.links_of(*map(spec.part, names))
    if len(links) < 2:
        raise InputError("a risk group has at least two links.")

    def check(lab: RunningLab) -> Finding:
        groups = lab.learned_groups()
        found = "; ".join(", ".join(sorted(group)) for group in groups) or "nothing"
        return Finding(links in groups, f"it has learned {found}")

    return check
