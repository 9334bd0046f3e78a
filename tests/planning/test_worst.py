from itertools import combinations

import networkx
import pytest

from controller_app.planning import worst
from controller_app.planning.inputs import PlanningInput, pairs_of, path_sets_of
from controller_app.routing.settings import Settings
from mininet_topos.topologies.sources import load_spec


def planned(source, **settings):
    inputs = PlanningInput(load_spec(source).topology, {})
    paths = path_sets_of(inputs.plan(pairs_of(inputs.topology), Settings(**settings)))
    return inputs.net(Settings(**settings)), paths


def cranked_back(links_of_paths, failed):
    """The hops of a packet that tries each path in turn. None if all are broken."""
    hops = 0
    for links in links_of_paths:
        if failed.isdisjoint(links):
            return hops + len(links)
        hops += 2 * min(at for at, link in enumerate(links) if link in failed)
    return None


@pytest.mark.parametrize("size", [1, 2, 3])
def test_it_equals_brute_force_over_the_paths_alone(size):
    net, paths = planned("topozoo/Abilene", safety_net=0)

    def harm(failed):
        graph = networkx.Graph(k.ends for k in net.topology.links.values() if k.id not in failed)
        stranded = added = 0
        for pair, own in paths.items():
            if all(map(graph.has_node, pair)) and networkx.has_path(graph, *pair):
                both = [
                    cranked_back([p.links[::way] for p in own.paths], failed) for way in (1, -1)
                ]
                stranded += None in both
                added += 0 if None in both else sum(both) - 2 * len(own.working[0].links)
        return stranded, added

    every = sorted(map(harm, map(set, combinations(net.topology.links, size))), reverse=True)
    found = worst.worst_sets(net, paths, size, count=5)
    assert [each[:2] for each in found] == every[:5] == [harm({*each.links}) for each in found]
    assert bool(every[0][0]) == (size > 1)


@pytest.mark.parametrize("settings", [{}, {"reroute": "local"}, {"safety_net": 0}], ids=str)
def test_the_search_for_large_maps_comes_close_to_trying_all(monkeypatch, settings):
    net, paths = planned("topozoo/Abilene", **settings)
    (exact,) = worst.worst_sets(net, paths, 3, count=1)
    monkeypatch.setattr(worst, "tries_all", lambda *_: False)
    (found,) = worst.worst_sets(net, paths, 3, count=1)
    assert found.stranded_pairs == exact.stranded_pairs
    assert found.added_hops >= 0.9 * exact.added_hops > 0
