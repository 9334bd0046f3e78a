"""Three ways from s to t. The two short ones share a duct that is cut every ten days."""

import networkx as nx

from controller_app.availability.scenarios import DAY_S
from tests.outages import START

DUCT = ("b-t", "s-a")


def graph():
    found = nx.Graph()
    ways = [
        ("s", "a", 1),
        ("a", "t", 1),
        ("s", "b", 1),
        ("b", "t", 1),
        ("s", "c", 4),
        ("c", "t", 4),
    ]
    for one, other, ms in [*ways, ("t", "leaf", 1)]:
        found.add_edge(one, other, latency_ms=ms, id=f"{one}-{other}")
    return found


def outages():
    """Ten cuts of an hour, in 100 days."""
    cuts = [START + (day + 5) * DAY_S + 0.25 for day in range(0, 100, 10)]
    rows = [(link, cut, cut + 3600) for cut in cuts for link in DUCT]
    return [
        ("t-leaf", START, START + 60),
        *rows,
        ("t-leaf", START + 100 * DAY_S - 60, START + 100 * DAY_S),
    ]
