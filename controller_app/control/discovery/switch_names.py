"""What each switch is called, and which one has taken the name of a switch that is gone."""

from collections import Counter
from collections.abc import Iterator, Mapping, Set

from controller_app.control.state.snapshot import KnownAs
from controller_app.network.topology import Topology, numbered


def name_switches(
    bridges: Mapping[int, str], file: Topology, known_as: Mapping[int, KnownAs]
) -> dict[int, str]:
    """Each switch's name: the file's, else its own if no other has that, else its dpid.

    Where the file has given a switch's name to another dpid, it keeps it until that one connects.
    """
    declared = declared_names(file)
    promised = {name for dpid, name in declared.items() if dpid not in bridges}
    given = {d: last.name for d, last in known_as.items() if last.name in promised} | declared
    uses = Counter([*given.values(), *(n for d, n in bridges.items() if d not in given)])
    names = (
        given.get(dpid) or (bridge if bridge and uses[bridge] == 1 else f"{dpid:016x}")
        for dpid, bridge in sorted(bridges.items())
    )
    return dict(zip(sorted(bridges), numbered(names), strict=True))


def declared_names(file: Topology) -> dict[int, str]:
    return {s.dpid: s.name for s in file.switches.values() if s.dpid is not None}


def successors(
    bridges: Mapping[int, str], connected: Set[int], file: Topology, known_as: Mapping[int, KnownAs]
) -> Iterator[tuple[int, int]]:
    """Each switch that is away, with the connected one that would have its name without it.

    Two that have been connected together had different names then, and so are not among these.
    """
    if not (away := known_as.keys() - connected):
        return
    declared = declared_names(file)
    wanted = {declared.get(dpid) or bridges[dpid]: dpid for dpid in connected}
    for old in sorted(away - declared.keys()):
        if (new := wanted.get(name := known_as[old].name)) is not None:
            others = {dpid: bridge for dpid, bridge in bridges.items() if dpid != old}
            if name_switches(others, file, known_as)[new] == name:
                yield old, new
