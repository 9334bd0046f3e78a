"""Every link that a flow crosses in one failure, with no controller: on, back, and in the net."""

from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import Literal, NamedTuple

from controller_app.routing.bandwidth.accounts import Way, ways
from controller_app.routing.paths import Path
from controller_app.routing.safety_net.delivery import Delivery
from controller_app.routing.safety_net.layers import way
from controller_app.routing.safety_net.net import SafetyNet


class Route(NamedTuple):
    """A link that is crossed twice is in it twice."""

    ways: list[Way]
    #: What delivers it. None if it is dropped at the end of those ways.
    by: Literal["path", "safety-net"] | None


class Routes:
    """With `net` None, a flow that has no path left is dropped."""

    def __init__(self, net: SafetyNet | None, failed: frozenset[str]) -> None:
        self._net, self._failed = net if net and net.layer_count else None, failed

    def of(self, attempts: Sequence[Path], is_reserved: bool = False) -> Route:
        """Of a flow that tries these paths in turn, all of which start at its ingress."""
        crossed: list[Way] = []
        is_local = bool(self._net and self._net.reroute == "local")
        for path in attempts:
            passed = [*takewhile(lambda each: each.link not in self._failed, ways(path))]
            crossed += passed
            if len(passed) == len(path.links):
                return Route(crossed, "path")
            if passed and (path is attempts[-1] if is_reserved else is_local):
                return self._in_net(crossed, path.switches[len(passed)], path.switches[-1])
            crossed += map(
                Way, path.links[: len(passed)][::-1], path.switches[len(passed) : 0 : -1]
            )
        return self._from_ingress(crossed, attempts)

    @cached_property
    def _delivery(self) -> Delivery:
        assert self._net
        return Delivery(self._net, [self._net.mesh.numbers(self._failed)])

    def _from_ingress(self, crossed: list[Way], attempts: Sequence[Path]) -> Route:
        source, *_, target = attempts[0].switches
        if self._net and source in (mesh := self._net.mesh).switch_number:
            for link, neighbour in self._delivery.entries(source, attempts):
                if mesh.links[link] not in self._failed:
                    entered = [*crossed, Way(mesh.links[link], source)]
                    return self._in_net(entered, mesh.switches[neighbour], target)
        return Route(crossed, None)

    def _in_net(self, crossed: list[Way], at: str, target: str) -> Route:
        if self._net and (number := self._net.mesh.switch_number).keys() >= {at, target}:
            mesh, layers = self._net.mesh, self._net.layers(number[target])
            for link, neighbour in way(layers, number[at], self._delivery.sets[0]):
                crossed.append(Way(mesh.links[link], at))
                at = mesh.switches[neighbour]
        return Route(crossed, "safety-net" if at == target else None)
