"""The demo: a conduit that nobody knows of, survived by a long detour, and then learned."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import combinations

import networkx

from controller_app.errors import InputError
from controller_app.network.topology import Topology
from controller_app.routing.reports import Json
from mininet_topos.lab import RunningLab
from mininet_topos.traffic import Stream
from mininet_topos.waiting import wait_for

#: A shorter L than the default, so that the cuts count as separate outages without a long wait.
CONTROLLER_ARGUMENTS = ("--stable-after=3",)
CUT_S = 2.0
#: A detour can have fifty hops, and one core forwards on all of them.
RATE_PPS = 250
#: The hops are counted in this last part of a cut.
COUNT_S = 0.5
CUTS_SEEN = 3
#: A cut is survived if less than this share of the packets is lost in that last part.
SURVIVED_BELOW = 0.25


@dataclass(frozen=True)
class Subject:
    """The pair that the demo follows, and the links that it cuts."""

    source: str
    target: str
    conduit: tuple[str, ...]


class Demo:
    """Cuts a conduit several times under traffic, and tells what happens."""

    def __init__(self, lab: RunningLab, tell: Callable[[str], object]) -> None:
        self._lab = lab
        self._tell = tell
        self._cuts: list[Json] = []

    def run(self) -> Json:
        lab, tell = self._lab, self._tell
        subject = find_subject(lab.spec.topology, lab.controller.get("paths")["pairs"])
        stream = lab.stream(subject.source, subject.target, RATE_PPS)
        tell(f"\n{subject.source} sends {stream.rate_pps} packets a second to {subject.target}.")
        tell("With no history to go by, the controller chose disjoint working paths:")
        before = self._show_paths(subject)
        tell(f"No map shows that {_listed(subject.conduit)} run through one conduit.")

        tell("\n1. The controller is killed and the conduit is cut. Disjoint paths are no help.")
        lab.controller.kill()
        if self._cut(subject, stream, watched=False):
            tell("All paths were hit. The safety net carried the traffic, by a long detour.")

        tell(f"\n2. The controller is back, and sees the conduit cut {CUTS_SEEN} times.")
        lab.start_controller()
        for _ in range(CUTS_SEEN):
            self._cut(subject, stream, watched=True)
        learned = lab.controller.get("risks")["risks"]
        for group in learned:
            tell(f"It has learned that {_listed(group['links'])} fail together.")
        tell("The paths are now:")
        after = self._show_paths(subject)

        tell("\n3. The controller is killed again, and the conduit is cut again.")
        lab.controller.kill()
        survived = self._cut(subject, stream, watched=False)
        tell(
            "\nThe switches kept the traffic flowing alone" + self._carrier(subject, after)
            if survived
            else "\nThe traffic stopped."
        )
        return {
            **asdict(subject),
            "paths_before": before,
            "paths_after": after,
            "learned": learned,
            "cuts": self._cuts,
            "survived": survived,
        }

    def _cut(self, subject: Subject, stream: Stream, watched: bool) -> bool:
        start = stream.mark()
        self._lab.failures.cut(*subject.conduit)
        time.sleep(CUT_S - COUNT_S)
        late = stream.mark()
        hops, end = self._count_hops(stream), stream.mark()
        loss, at_last = stream.loss(start, end), stream.loss(late, end, late_s=CUT_S)
        self._lab.failures.restore(*subject.conduit)
        mended = stream.mark()
        survived = at_last.lost < SURVIVED_BELOW * at_last.sent
        self._cuts.append(
            {"controller": watched, "survived": survived, "hops": hops, **asdict(loss)}
        )
        self._tell(
            f"   cut {len(self._cuts)}: lost {loss.lost} of {loss.sent} packets "
            f"({loss.lost_ms:.0f} ms of traffic)" + f"; then each took {hops} hops" * survived
        )
        wait_for(lambda: stream.arrived_since(mended), "the traffic to return")
        if watched:
            get = self._lab.controller.get
            wait_for(
                lambda: all(k["stable"] for k in get("links")["links"]), "stable links", every_s=0.2
            )
            self._lab.controller.wait_until_converged()
        return survived

    def _count_hops(self, stream: Stream) -> int:
        """By the ports' counters. Rounding at each port leaves out the few probes."""
        lab, spec = self._lab, self._lab.spec
        before, first = lab.frames_sent(), stream.mark()
        time.sleep(COUNT_S)
        after, packets = lab.frames_sent(), max(1, stream.mark() - first)
        ends = (end for link in spec.topology.links for end in spec.interfaces(link).values())
        return sum(round((after[end] - before[end]) / packets) for end in ends)

    def _carrier(self, subject: Subject, paths: list[Json]) -> str:
        planned = any(set(path["links"]).isdisjoint(subject.conduit) for path in paths)
        return ", now on a planned path." if planned else ", in the safety net."

    def _show_paths(self, subject: Subject) -> list[Json]:
        (pair,) = self._lab.controller.get("paths", source=subject.source, target=subject.target)[
            "pairs"
        ]
        for path in pair["paths"]:
            fate = (
                "through the conduit"
                if set(path["links"]) & set(subject.conduit)
                else "CLEAR of it"
            )
            self._tell(f"   {path['role']:8}{' > '.join(path['switches'])}  ({fate})")
        paths: list[Json] = pair["paths"]
        return paths


def find_subject(topology: Topology, pairs: list[Json]) -> Subject:
    """A pair with disjoint paths, and links at one site that cut them all but not the map."""
    by_length = sorted(
        pairs, key=lambda pair: -len(pair["paths"][0]["links"]) if pair["paths"] else 0
    )
    for size in (2, 3):
        for pair in filter(_has_disjoint_working_paths, by_length):
            for conduit in _cuts_at_one_site(topology, pair, size):
                rest = topology.keeping(topology.links.keys() - set(conduit))
                graph = networkx.Graph(link.ends for link in rest.links.values())
                if networkx.has_path(graph, pair["source"], pair["target"]):
                    return Subject(pair["source"], pair["target"], conduit)
    raise InputError(
        f"{topology.name}: there is no place for a conduit that stops a pair's paths and still "
        "leaves another way. Try a denser map, such as topozoo/AttMpls."
    )


def _has_disjoint_working_paths(pair: Json) -> bool:
    working = [set(path["links"]) for path in pair["paths"] if path["role"] == "working"]
    return len(working) > 1 and not set.intersection(*working)


def _cuts_at_one_site(topology: Topology, pair: Json, size: int) -> Iterator[tuple[str, ...]]:
    paths = [set(path["links"]) for path in pair["paths"]]
    used = set.union(*paths)
    for links in topology.links_at.values():
        for conduit in combinations(sorted(links & used), size):
            if len(links) > size and all(path.intersection(conduit) for path in paths):
                yield conduit


def _listed(names: tuple[str, ...] | list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"
