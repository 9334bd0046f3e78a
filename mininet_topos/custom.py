"""The built-in topologies. This file is also a Mininet custom file:

    mn --custom mininet_topos/custom.py --topo fattree,4 --controller remote

`mn` often runs on the system's Python, so at the top this file imports nothing but Mininet.
"""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise, product
from typing import TYPE_CHECKING, NamedTuple

from mininet.topo import Topo

if TYPE_CHECKING:
    from controller_app.network.topology import Topology


class Layout(NamedTuple):
    """A network by its switches' names, in the order in which Mininet builds it."""

    switches: list[str]
    links: list[tuple[str, str]]
    #: The switch of each host.
    hosts: list[str]
    #: The links, by position, that run through one duct of which the controller is not told.
    conduit: tuple[int, ...] = ()
    #: Of every link. `fatewise lab` shapes them to it.
    capacity_mbps: float | None = None
    #: The domain of each switch, in their order. `fatewise lab` starts a controller for each.
    domains: tuple[str, ...] = ()

    def ports(self) -> tuple[list[tuple[int, int]], list[int]]:
        """The two ports of each link, and the port of each host."""
        used: Counter[str] = Counter()

        def next_port(switch: str) -> int:
            used[switch] += 1
            return used[switch]

        return [(next_port(a), next_port(b)) for a, b in self.links], [*map(next_port, self.hosts)]


def ring(size: int = 5) -> Layout:
    """A ring with a host on each switch. A ring of two is a pair of parallel links."""
    if size < 2:
        raise ValueError("a ring needs at least 2 switches")
    switches = [f"s{number}" for number in range(1, size + 1)]
    return Layout(switches, list(pairwise([*switches, "s1"])), switches)


def fattree(k: int = 4) -> Layout:
    """The fat tree of k-port switches: k pods, and k^3 / 4 hosts."""
    if k < 2 or k % 2:
        raise ValueError("a fat tree needs an even number of ports")
    half = range(1, k // 2 + 1)
    cells = list(product(range(1, k + 1), half, half))
    links = [(f"edge{pod}.{i}", f"agg{pod}.{j}") for pod, i, j in cells]
    links += [(f"agg{pod}.{i}", f"core{i}.{j}") for pod, i, j in cells]
    switches = list(dict.fromkeys(link[end] for end in (0, 1) for link in links))
    return Layout(switches, links, [f"edge{pod}.{i}" for pod, i, _ in cells])


def conduit() -> Layout:
    """Four disjoint ways from west to east. The three short ones leave west in one duct."""
    links = [("west", "a"), ("west", "b"), ("west", "c"), ("a", "east"), ("b", "east")]
    links += [("c", "east"), ("west", "d"), ("d", "e"), ("e", "east")]
    return Layout(["west", "east", *"abcde"], links, ["west", "east"], conduit=(0, 1, 2))


def multihomed(sites: int = 4, uplinks: int = 2) -> Layout:
    """Liu and Reddy's setting: each site has an uplink to each provider, and only those fill."""
    if sites < 2 or not 1 <= uplinks <= 4:
        raise ValueError("it needs at least 2 sites, with 1 to 4 uplinks each")
    stubs = [f"site{number}" for number in range(1, sites + 1)]
    providers = [f"isp{number}" for number in range(1, uplinks + 1)]
    return Layout(stubs + providers, list(product(stubs, providers)), stubs, capacity_mbps=10)


def domains() -> Layout:
    r"""Five domains, a to e. From a to e there is a short way through b, and a long one.

    a1 - a2 ------ b1 - b2 - b3 ------ e1 - e3
      \   |         \        /          |   /
       \  |          b4 - b5            |  /
        \ |                |            | /
         a3 - c1 - c2 === d1 - d2 ------ e2
               \   /       \   /
                c3           d3
    """
    inside = "b1-b2 b2-b3 b1-b4 b4-b5 b5-b3 " + " ".join(
        f"{name}{one}-{name}{other}" for name in "acde" for one, other in ("12", "13", "23")
    )
    between = "a2-b1 b3-e1 a3-c1 c2-d1 c2-d1 d2-e2 b5-d1"
    links = [(ends[:2], ends[3:]) for ends in f"{inside} {between}".split()]
    switches = sorted({end for link in links for end in link})
    hosts = ["a1", "b4", "c3", "d2", "e3"]
    return Layout(switches, links, hosts, domains=tuple(name[0] for name in switches))


BUILT_IN: dict[str, Callable[..., Layout]] = {
    make.__name__: make for make in (ring, fattree, conduit, multihomed, domains)
}


class LayoutTopo(Topo):
    """Switch number n is the bridge "sn" with dpid n, whatever its name. Host number n is "hn"."""

    def build(self, layout: Layout) -> None:
        bridges = {
            name: self.addSwitch(f"s{number}", dpid=f"{number:016x}")
            for number, name in enumerate(layout.switches, start=1)
        }
        link_ports, host_ports = layout.ports()
        for (one, other), ports in zip(layout.links, link_ports, strict=True):
            self.addLink(bridges[one], bridges[other], *ports)
        for number, (switch, port) in enumerate(zip(layout.hosts, host_ports, strict=True), 1):
            self.addLink(self.addHost(f"h{number}"), bridges[switch], 0, port)


def layout_of(topology: "Topology") -> Layout:
    """With a host on each switch, or where ports have VLANs, on each host port that is named."""
    hosts = switches = list(topology.switches)
    if topology.has_vlans:
        hosts = [name for name, s in topology.switches.items() for _ in (*s.ports, *s.host_ports)]
    return Layout(switches, [link.ends for link in topology.links.values()], hosts)


def _from_file(source: str) -> LayoutTopo:
    try:
        from controller_app.errors import InputError
        from controller_app.formats.topology.detect import load_topology
    except ImportError:
        raise SystemExit("--topo file,NAME needs the `mn` in Fatewise's environment.") from None
    try:
        return LayoutTopo(BUILT_IN.get(source, lambda: layout_of(load_topology(source)))())
    except InputError as error:
        raise SystemExit(str(error)) from None


def _built_in(make: Callable[..., Layout]) -> Callable[..., LayoutTopo]:
    def topo(*sizes: int, **named: int) -> LayoutTopo:
        try:
            return LayoutTopo(make(*sizes, **named))
        except (ValueError, TypeError) as error:
            # On any other exception `mn` cleans up, which ends every Mininet on the machine.
            raise SystemExit(f"--topo {make.__name__}: {error}.") from None

    return topo


topos = {"file": _from_file, **{name: _built_in(make) for name, make in BUILT_IN.items()}}
