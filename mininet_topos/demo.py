"""The demo: a conduit that nobody knows of, survived by a long detour, and then learned."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import combinations, product

import networkx

from controller_app.errors import InputError
from controller_app.network.topology import Topology
from controller_app.routing.paths import Path, PathSet
from controller_app.routing.reports import Json
from controller_app.routing.safety_net.delivery import Delivery
from controller_app.routing.safety_net.net import SafetyNet
from controller_app.routing.settings import MAX_LAYERS
from mininet_topos.emulation.traffic import Stream
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.page.presenter import Presenter

#: A shorter L than the default, so that the cuts count as separate outages without a long wait.
CONTROLLER_ARGUMENTS = ("--stable-after=3",)
#: A detour can have fifty hops, and one core forwards on all of them.
RATE_PPS = 250
CUTS_SEEN = 3


@dataclass(frozen=True)
class Subject:
    """The pair that the demo follows, and the links that it cuts."""

    source: str
    target: str
    conduit: tuple[str, ...]


class Demo:
    """Cuts a conduit several times under traffic, and tells what happens."""

    def __init__(
        self, presenter: Presenter, tell: Callable[[str], object], pause: Callable[[], object]
    ) -> None:
        """`pause` is called after each step."""
        self._presenter, self._lab, self._tell = presenter, presenter.lab, tell
        self._pause = pause
        self._cuts: list[Json] = []
        self._local = self._lab.controller.get("status")["reroute"] == "local"

    def run(self) -> Json:
        lab, tell, step = self._lab, self._tell, self._step
        subject = find_subject(lab.spec.topology, lab.controller.get("paths")["pairs"])
        stream = lab.stream(subject.source, subject.target, RATE_PPS)
        step(
            f"{subject.source} sends {stream.rate_pps} packets a second to {subject.target}. "
            "With no history to go by, the controller chose disjoint working paths."
        )
        before = self._show_paths(subject)
        self._pause()
        self._presenter.story.conduit = subject.conduit
        step(f"No map shows that {_listed(subject.conduit)} run through one conduit.")
        self._pause()

        step("1. The controller is killed and the conduit is cut. Disjoint paths are no help.")
        lab.controller.kill()
        local_hops = hops_by_local_repair(lab.spec.declared(None), subject, before)
        saved = "All paths were hit. The safety net carries the traffic, "
        saved += "from the switch beside the cut." if self._local else "by a long detour."
        if local_hops and not self._local:
            saved += f" With --reroute local it would have been {local_hops} hops."
        self._cut(subject, stream, saved)

        step(f"2. The controller is back, and sees the conduit cut {CUTS_SEEN} times.")
        lab.start_controller()
        for _ in range(CUTS_SEEN):
            self._cut(subject, stream)
        learned = lab.controller.get("risks")["risks"]
        groups = " ".join(
            f"It has learned that {_listed(g['links'])} fail together." for g in learned
        )
        self._conclude(groups or "It has learned nothing.")
        tell("The paths are now:")
        after = self._show_paths(subject)
        self._pause()

        step("3. The controller is killed again, and the conduit is cut again.")
        lab.controller.kill()
        saved = "The switches keep the traffic flowing alone" + self._carrier(subject, after)
        survived = self._cut(subject, stream, saved)
        return {
            **asdict(subject),
            "paths_before": before,
            "paths_after": after,
            "learned": learned,
            "cuts": self._cuts,
            "survived": survived,
            "hops_by_local_repair": local_hops,
        }

    def _step(self, caption: str) -> None:
        self._presenter.story.begin(caption)
        self._tell(f"\n{caption}")

    def _conclude(self, outcome: str) -> None:
        self._presenter.story.conclude(outcome)
        self._tell(f"\n{outcome}")

    def _cut(self, subject: Subject, stream: Stream, if_survived: str | None = None) -> bool:
        """With the controller dead, the demo pauses on the outcome."""
        start = stream.mark()
        self._lab.failures.cut(*subject.conduit)
        self._cuts.append(cut := self._presenter.measure("the conduit", stream, start))
        self._tell(
            f"   cut {len(self._cuts)}: lost {cut['lost']} of {cut['sent']} packets "
            f"({cut['lost_ms']:.0f} ms of traffic)"
            + f"; then each took {cut['hops']} hops"
            * bool(cut["survived"] and cut["hops"])
        )
        if if_survived:
            outcomes = {True: if_survived, False: "The traffic stopped."}
            self._conclude(outcomes.get(cut["survived"], "Another change has spoilt this cut."))
            self._pause()
        self._lab.failures.restore(*subject.conduit)
        mended = stream.mark()
        wait_for(lambda: stream.arrived_since(mended), "the traffic to return")
        if not if_survived:
            self._lab.controller.wait_until_at_rest(len(self._lab.spec.topology.links))
        return bool(cut["survived"])

    def _carrier(self, subject: Subject, paths: list[Json]) -> str:
        clear = [set(path["links"]).isdisjoint(subject.conduit) for path in paths]
        planned = clear[0] if self._local else any(clear)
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
    """A pair with disjoint paths, and links at or near one site that cut them all, not the map."""
    by_length = sorted(
        pairs, key=lambda pair: -len(pair["paths"][0]["links"]) if pair["paths"] else 0
    )
    sites = topology.links_at
    around = [
        frozenset().union(*(sites[end] for link in links for end in topology.links[link].ends))
        for links in sites.values()
    ]
    for places, size in product(([*sites.values()], around), (2, 3)):
        for pair in filter(_has_disjoint_working_paths, by_length):
            for conduit in _cuts_in_one_place(places, pair, size):
                rest = topology.keeping(topology.links.keys() - set(conduit))
                graph = networkx.Graph(link.ends for link in rest.links.values())
                if networkx.has_path(graph, pair["source"], pair["target"]):
                    return Subject(pair["source"], pair["target"], conduit)
    raise InputError(
        f"{topology.name}: there is no place for a conduit that stops a pair's paths and still "
        "leaves another way. Try a denser map, such as topozoo/AttMpls."
    )


def hops_by_local_repair(topology: Topology, subject: Subject, paths: list[Json]) -> int | None:
    """Of the first path's packets, with the conduit cut and no controller. None if any is lost."""
    net = SafetyNet(topology, MAX_LAYERS, reroute="local")
    working, backups = (
        tuple(Path(tuple(p["switches"]), tuple(p["links"]), 0) for p in paths if p["role"] == role)
        for role in ("working", "backup")
    )
    delivery = Delivery(net, [net.mesh.numbers(subject.conduit)])
    ways = delivery.ways((subject.source, subject.target), PathSet(working, backups))
    return len(ways[0].links) if ways else None


def _has_disjoint_working_paths(pair: Json) -> bool:
    working = [set(path["links"]) for path in pair["paths"] if path["role"] == "working"]
    return len(working) > 1 and not set.intersection(*working)


def _cuts_in_one_place(
    places: list[frozenset[str]], pair: Json, size: int
) -> Iterator[tuple[str, ...]]:
    paths = [set(path["links"]) for path in pair["paths"]]
    used = set.union(*paths)
    for links in places:
        for conduit in combinations(sorted(links & used), size):
            if len(links) > size and all(path.intersection(conduit) for path in paths):
                yield conduit


def _listed(names: tuple[str, ...] | list[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"
