from itertools import islice

import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from tests.networks import as_graph, choose, networks


@given(networks(), st.integers(1, 3), st.sampled_from(["ahw", "suurballe", "shortest"]))
def test_where_the_map_has_another_path_a_pair_gets_a_backup(topology, paths, strategy):
    graph = as_graph(topology)
    for pair, found in choose(topology, strategy=strategy, paths=paths).items():
        on_the_map = len([*islice(nx.all_simple_edge_paths(graph, *pair), paths + 1)])
        assert len(found.backups) == (on_the_map > len(found.working))
        assert len(set(found.paths)) == len(found.paths)
        assert all(len(set(path.switches)) == len(path.switches) for path in found.backups)
