"""Which failures a drill tries, and by what rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from math import comb
from random import Random

from controller_app.errors import InputError, check_choice
from mininet_topos.topologies.spec import LabSpec

KINDS = ("cut", "silence", "loss", "flap")
#: Between the names of parts that fail at once.
AND = "+"

#: The parts that fail at once.
Parts = tuple[str, ...]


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

    def __post_init__(self) -> None:
        check_choice("by", self.by, KINDS)

    def __str__(self) -> str:
        how = {
            "cut": "was cut",
            "silence": "dropped all frames with its ports up",
            "loss": f"dropped {self.loss_percent:g}% of its frames",
            "flap": "flapped",
        }
        limit = (
            "" if self.max_loss_ms is None else f", at a cost of at most {self.max_loss_ms:g} ms"
        )
        return (
            f"Each part {how[self.by]}, with the controller "
            f"{'dead' if self.controller_dead else 'alive'}. It passes if traffic returns within "
            f"{self.patience_s:g} s{limit}, after the failure and after the repair."
        )


def choose_cases(spec: LabSpec, wanted: Sequence[str], draws: int, seed: int) -> list[Parts]:
    cases = (case for name in wanted for case in _cases(spec, name, draws, Random(seed)))
    return list(dict.fromkeys(cases))


def _cases(spec: LabSpec, name: str, draws: int, random: Random) -> list[Parts]:
    topology = spec.topology
    risks = [risk for risk, links in topology.risk_groups.items() if links]
    each = {"links": [*topology.links], "switches": [*topology.switches], "risks": risks}
    if name in each:
        if not each[name]:
            raise InputError(f"--fail {name}: {topology.name} has none.")
        return [(part,) for part in each[name]]
    if name.startswith("random:"):
        size, links = name.removeprefix("random:"), each["links"]
        if not (size.isdecimal() and len(size) < 9 and 1 <= int(size) <= len(links)):
            raise InputError(f"--fail {name}: K is from 1 to the number of links, {len(links)}.")
        drawn: dict[Parts, None] = {}
        while len(drawn) < min(draws, comb(len(links), int(size))):
            drawn[tuple(sorted(random.sample(links, int(size)), key=links.index))] = None
        return [*drawn]
    try:
        return [tuple(dict.fromkeys(map(spec.part, _names(name, {*chain(*each.values())}))))]
    except InputError as error:
        raise InputError(
            f"--fail takes links, switches, risks, random:K or a part's name: {error}"
        ) from None


def _names(text: str, known: set[str]) -> Iterator[str]:
    """A name may itself hold the sign that joins names."""
    pieces = text.split(AND)
    while pieces:
        size = next((n for n in range(len(pieces), 1, -1) if AND.join(pieces[:n]) in known), 1)
        yield AND.join(pieces[:size])
        del pieces[:size]
