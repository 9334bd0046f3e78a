"""Made-up networks for the studies. The same random numbers give the same network."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise, product
from math import sqrt
from random import Random

import networkx

from controller_app.network.topology import Link, Switch, Topology, numbered
from controller_app.routing.paths import Pair


def meshed(names: Sequence[str], links: int, random: Random) -> list[Pair]:
    """A ring in random order, and chords, so that no single failure splits it."""
    order = random.sample(names, len(names))
    ring = list(zip(order, order[1:] + order[:1], strict=True))[: 1 if len(names) == 2 else None]
    taken = {frozenset(ends) for ends in ring}
    chords = [ends for ends in combinations(names, 2) if frozenset(ends) not in taken]
    wanted = min(len(chords), max(0, links - len(ring)))
    return ring * (len(names) > 1) + random.sample(chords, wanted)


def of_domains(domains: int, size: int, random: Random, borders: int = 4) -> Topology:
    """Each domain has 1.5 links a switch, and three links to others on average.

    Latencies are from 1 to 5 ms inside a domain, and from 5 to 15 ms between two.
    """
    members = {f"d{d}": [f"d{d}s{s}" for s in range(size)] for d in range(domains)}
    inner = [ends for names in members.values() for ends in meshed(names, size * 3 // 2, random)]
    outer = [
        (random.choice(members[one][:borders]), random.choice(members[other][:borders]))
        for one, other in meshed(list(members), domains * 3 // 2, random)
    ]
    latencies = [random.randint(1, 5) for _ in inner] + [random.randint(5, 15) for _ in outer]
    ids = numbered("-".join(ends) for ends in inner + outer)
    links = zip(ids, inner + outer, latencies, strict=True)
    return Topology(
        {name: Switch(name, domain=domain) for domain, names in members.items() for name in names},
        {id_: Link(id_, ends, latency_ms=latency_ms) for id_, ends, latency_ms in links},
    )


def transit_stub(nodes: int, random: Random) -> "networkx.Graph[str]":
    """After GT-ITM: meshed transit domains, and three stubs of eight on each of their nodes.

    A stub's nodes have an "s" in their names. One stub in ten has a second uplink.
    """
    graph: networkx.Graph[str] = networkx.Graph()

    def join(pairs: Iterable[Pair], low_ms: float, high_ms: float) -> None:
        graph.add_weighted_edges_from((*ends, random.uniform(low_ms, high_ms)) for ends in pairs)

    count = round(sqrt(nodes / 25))
    domains = [[f"t{d}.{n}" for n in range(round(nodes / 25 / count))] for d in range(count)]
    core = [node for domain in domains for node in domain]
    for domain in domains:
        join(meshed(domain, 2 * len(domain), random), 2, 10)
    between = meshed([*map(str, range(count))], 2 * count, random)
    join(
        ((random.choice(domains[int(a)]), random.choice(domains[int(b)])) for a, b in between),
        10,
        30,
    )
    for node, number in product(core, range(3)):
        stub = [f"{node}s{number}.{n}" for n in range(8)]
        join(meshed(stub, 12, random), 0.5, 2)
        uplinks = [node, *random.choices(core, k=random.random() < 0.1)]
        join(((random.choice(stub), far) for far in uplinks), 1, 5)
    return graph


def overlay(
    physical: "networkx.Graph[str]", nodes: int, random: Random
) -> tuple[Topology, list[frozenset[str]]]:
    """Stub nodes with four links each on average. And for each physical link, its riders."""
    names = random.sample([node for node in physical if "s" in node], nodes)
    links, riders = [], defaultdict(set)
    for ends in meshed(names, 2 * nodes, random):
        latency_ms, path = networkx.bidirectional_dijkstra(physical, *ends)
        links.append(Link("-".join(ends), ends, latency_ms=latency_ms))
        for step in pairwise(path):
            riders[frozenset(step)].add(links[-1].id)
    return Topology.of(links), [*map(frozenset, riders.values())]
