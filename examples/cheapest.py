"""A strategy of your own. Try it with: fatewise plan net.yaml --strategy cheapest.py:choose"""

import networkx as nx


def choose(graph, source, target, count):
    """Quick paths on links that seldom fail. A link that is taken costs the next path more."""
    for *_, link in graph.edges(data=True):
        link["cost"] = link["latency_ms"] * (1 + link["outages"])
    paths = []
    for _ in range(count):
        paths.append(nx.shortest_path(graph, source, target, weight="cost"))
        for one, other in nx.utils.pairwise(paths[-1]):
            for link in graph[one][other].values():
                link["cost"] *= 100
    return paths
