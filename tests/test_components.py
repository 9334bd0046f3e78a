import networkx as nx
from hypothesis import given
from hypothesis import strategies as st

from controller_app.network.components import Components


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12))))
def test_they_are_those_of_networkx(edges):
    found, expected = Components(edges).sets(), nx.connected_components(nx.Graph(edges))
    assert sorted(map(sorted, found)) == sorted(map(sorted, expected))
