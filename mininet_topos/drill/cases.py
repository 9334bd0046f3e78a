"""Which failures a drill tries, and by what rules."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations
from math import comb
from random import Random

from controller_app.errors import InputError, check_choice
from controller_app.network.names import respelt
from controller_app.planning.inputs import PlanningInput, path_sets_of
from controller_app.planning.worst import Harm, tries_all, worst_sets
from controller_app.routing.settings import Settings
from mininet_topos.topologies.spec import LabSpec

KINDS = ("cut", "silence", "loss", "flap")
#: Between the names of parts that fail at once.
AND = "+"

#: The parts that fail at once.
Parts = tuple[str, ...]

_USUAL = Settings()


@dataclass(frozen=True)
class Rules:
    """How each part fails, and what passes."""

    by: str = "cut"
    loss_percent: float = 50.0
    controller_dead: bool = False
    #: The most that the failure, or its repair, may cost a stream.
    max_loss_ms: float | None = None
    #: How long traffic may take to return.
    patience_s: float = 10.0
    traffic: str = "udp"

    def __post_init__(self) -> None:
        check_choice("by", self.by, KINDS)
        check_choice("traffic", self.traffic, ("udp", "tcp"))


def choose_cases(
    spec: LabSpec, wanted: Sequence[str], draws: int, seed: int, settings: Settings = _USUAL
) -> dict[Parts, Harm | None]:
    """Each case once, in order. One that the planner has chosen comes with what it expects."""
    cases: dict[Parts, Harm | None] = {}
    for name in dict.fromkeys(wanted):
        if name.startswith("worst:"):
            size = _size(name, len(spec.topology.links))
            cases |= {harm.links: harm for harm in _worst(spec, size, draws, settings)}
        else:
            cases |= {case: cases.get(case) for case in _cases(spec, name, draws, Random(seed))}
    return cases


def repeated(spec: LabSpec, wanted: Sequence[str]) -> list[str]:
    """What is asked for more than once, however it is spelt."""

    def meaning(name: str) -> object:
        is_many = name in ("links", "switches", "risks") or name.startswith(("random:", "worst:"))
        return name if is_many else frozenset(_cases(spec, name, 1, Random())[0])

    counts = Counter(map(meaning, wanted))
    return [*{meaning(name): name for name in wanted if counts[meaning(name)] > 1}.values()]


def _worst(spec: LabSpec, size: int, count: int, settings: Settings) -> list[Harm]:
    """For the paths between the switches with hosts, as a controller with no history plans them."""
    inputs = PlanningInput(spec.flat().declared(), {})
    edges = {at.switch for at in spec.attachments.values()}
    edges.update(end.node for link in spec.host_links.values() for end in link.ends)
    order = sorted(edges & spec.bridges.keys(), key=lambda s: spec.topology.switches[s].dpid or 0)
    plans = [plan for plan in inputs.plan([*combinations(order, 2)], settings) if plan.reachable]
    if not plans:
        raise InputError(f"--fail worst:{size}: no link of {spec.topology.name} joins two hosts.")
    if not tries_all(net := inputs.net(settings), len(plans), size):
        logging.warning("there are too many sets of %d links to try all. A worse may exist.", size)
    return worst_sets(net, path_sets_of(plans), size, count)


def _size(name: str, links: int) -> int:
    size = name.partition(":")[2]
    if not (size.isdecimal() and len(size) < 9 and 1 <= int(size) <= links):
        raise InputError(f"--fail {name}: K is from 1 to the number of links, {links}.")
    return int(size)


def _cases(spec: LabSpec, name: str, draws: int, random: Random) -> list[Parts]:
    topology = spec.topology
    risks = [risk for risk, links in topology.risk_groups.items() if links]
    each = {
        "links": [*topology.links, *spec.spare_host_links],
        "switches": [*topology.switches],
        "risks": risks,
    }
    if name in each:
        if not each[name]:
            raise InputError(f"--fail {name}: {topology.name} has none.")
        return [(part,) for part in each[name]]
    if name.startswith("random:"):
        size, links = _size(name, len(each["links"])), each["links"]
        drawn: dict[Parts, None] = {}
        while len(drawn) < min(draws, comb(len(links), size)):
            drawn[tuple(sorted(random.sample(links, size), key=links.index))] = None
        return [*drawn]
    try:
        return [
            tuple(
                dict.fromkeys(
                    map(spec.part, _names(name, {*chain(*each.values(), spec.host_links)}))
                )
            )
        ]
    except InputError as error:
        raise InputError(
            f"--fail takes links, switches, risks, random:K, worst:K or a part's name: {error}"
        ) from None


def _names(text: str, known: set[str]) -> Iterator[str]:
    """A name may itself hold the sign that joins names."""

    def is_known(pieces: list[str]) -> bool:
        return respelt(AND.join(pieces), known) in known

    pieces = text.split(AND)
    while pieces:
        size = next((n for n in range(len(pieces), 1, -1) if is_known(pieces[:n])), 1)
        yield AND.join(pieces[:size])
        del pieces[:size]
