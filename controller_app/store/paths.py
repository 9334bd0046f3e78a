"""How paths and routes are written, in the stored format and in the published one."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import starmap

from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.domains.intent import BorderRoute
from controller_app.pipeline.tags import TaggedPath


def write_path(path: TaggedPath) -> list[object]:
    return [path.tag, [*_ports(path.hops)]]


def read_path(tag: int, ports: list[str]) -> TaggedPath:
    return TaggedPath(tag, _hops(ports))


def write_route(route: BorderRoute) -> str:
    return " ".join([f"{route.border:x}", *_ports(route.hops)])


def read_route(text: str) -> BorderRoute:
    border, first, *rest = text.split()
    return BorderRoute(int(border, 16), _hops([first, *rest]))


def _ports(hops: Iterable[Hop]) -> Iterator[str]:
    return (str(port) for hop in hops for port in hop)


def _hops(ports: list[str]) -> tuple[Hop, ...]:
    return tuple(starmap(_hop, zip(ports[::2], ports[1::2], strict=True)))


@lru_cache(1 << 12)  # thousands of paths share each, which saves memory and time in pickling
def _hop(leaves: str, enters: str) -> Hop:
    return Hop(Port.parse(leaves), Port.parse(enters))
