"""Connected components. scipy's or networkx's would add 20 MB or more to a controller."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

Node = TypeVar("Node", bound=Hashable)


class Components(Generic[Node]):
    """A disjoint-set forest. A node that it has not been told of is alone."""

    def __init__(self, edges: Iterable[tuple[Node, Node]] = ()) -> None:
        self._parent: dict[Node, Node] = {}
        for one, other in edges:
            self.join(one, other)

    def __getitem__(self, node: Node) -> Node:
        """The one that stands for its component."""
        parent = self._parent
        while (above := parent.setdefault(node, node)) != node:
            parent[node] = parent[above]
            node = parent[node]
        return node

    def join(self, one: Node, other: Node) -> None:
        self._parent[self[other]] = self[one]

    def sets(self) -> list[set[Node]]:
        found: dict[Node, set[Node]] = {}
        for node in self._parent:
            found.setdefault(self[node], set()).add(node)
        return [*found.values()]
