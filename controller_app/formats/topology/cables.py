"""From an inventory's cables to links: through patch panels and circuits, and less what is no link.

NetBox's exports do not say which rear port a front port leads to, and most not even which kind
a port is. Where they are silent, the ports' names decide.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from controller_app.errors import some
from controller_app.formats.notes import ignore, note, use, warn
from controller_app.formats.topology.graphs import FROM_ITS_OTHER_END, Edge


class End(NamedTuple):
    """Where a cable is plugged in."""

    device: str
    port: str
    #: NetBox's type of termination, such as "dcim.frontport", if the table has it.
    kind: str = ""


class Cable(NamedTuple):
    """One row of a table."""

    number: int
    ends: tuple[End, End]
    status: str
    medium: str
    #: Its id, figures and risks, as the attributes of an edge.
    data: Mapping[str, Any]

    def __str__(self) -> str:
        return " to ".join(f"{end.device} {end.port}".strip() or "nothing" for end in self.ends)


#: In one link. This also ends a path that leads in a circle.
MAX_CABLES = 100

_OUT_OF_SERVICE = re.compile(
    r"plan(ned)?|propos.*|future|order(ed)?|reserved|staged|(de)?provisioning|decom.*|retired"
    r"|removed|cancell?ed|disconnected|not[ _-]?connected|false"
)
#: A link that is down today is still a link.
_IN_SERVICE = re.compile(
    r"|connected|active|live|installed|in[ _-]?(service|use)|production|operational|ok|true|up|down"
)
#: By the kind of cable that they take: the names of ports where a table has no types.
_PORT_NAMES = {
    "power": r"(psu?|pem|pwr)[ _-]?([\d/]+|[ab])?|.*(power|outlet|inlet|\bfeed\b|\bpsu).*",
    "console": r".*console.*|(cons?|aux|com|usb|async|rs-?232|tty[a-z]*)[ _-]?[\d/]*|serial",
}
_KINDS = {
    **dict.fromkeys(("powerport", "poweroutlet", "powerfeed"), "power"),
    **dict.fromkeys(("consoleport", "consoleserverport"), "console"),
    **{"frontport": "front", "rearport": "rear"},
    **{"circuittermination": "circuit", "interface": "interface"},
}
_CIRCUIT = re.compile(r"(?:(.+): )?(?:Termination|Side) ([AZ])\b.*")
_SIDE = re.compile(r"(?<![a-z])(?:(front|fp?)|rear|back|rp?)(?![a-z])", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:(?:port|p|lc|sc|fib(?:re|er))[ _-]?)?[a-z]?\d[\d/.,-]*", re.IGNORECASE)
_PANEL = re.compile(r"patch|panel|cassette|(?<![a-z])(?:f?pp|odf)(?![a-z])", re.IGNORECASE)
_MANAGEMENT = re.compile(r"(mgmt|management|fxp|oob|idrac|ilo|ipmi|bmc)", re.IGNORECASE)

#: A cable, and which of its two ends.
_Plug = tuple[int, int]
#: A port's place in its panel: "Front 01" and "Rear 1" have the same.
_Place = tuple[str, ...]


def links_of(cables: list[Cable], source: str, is_netbox: bool) -> list[Edge]:
    """NetBox never puts two cables in one port. In another table, that may be a slip."""
    cables = [
        cable._replace(ends=(_typed(cable.ends[0]), _typed(cable.ends[1]))) for cable in cables
    ]
    plant = _Plant(_once_each(cables), source, is_netbox)
    whole, reasons = [], dict[int, tuple[str, bool]]()
    for path in plant.paths():
        if reason := plant.why_no_link(path):
            reasons.update((at, reason) for at, _ in path)
        else:
            whole.append(path)
    carried = Counter(at for path in whole for at, _ in path)
    links = [plant.link(path, [at for at, _ in path if carried[at] > 1]) for path in whole]
    for at, cable in enumerate(plant.cables):
        if at not in carried:
            text, doubtful = reasons.get(at, ("no device's cable leads to it", False))
            ignore(text, str(cable), cable.number, doubtful)
    use(len(carried) - len(links))  # each link counts for one more, once it is checked
    _report([plant.cables[at] for at in carried], source)
    plant.report(whole)
    return links


def _typed(end: End) -> End:
    """With its kind in one word. A circuit stands in the place of a device."""
    kind = re.sub(r"^\w+ ?[.|>]|[^a-z]", "", end.kind.lower())
    if circuit := _CIRCUIT.fullmatch(end.port):
        return End(circuit[1] or end.device, circuit[2], "circuit")
    return end._replace(kind=_KINDS.get(kind, ""))


def _once_each(cables: list[Cable]) -> list[Cable]:
    seen, kept = set(), []
    for cable in cables:
        if all(end.port for end in cable.ends) and cable.ends[::-1] in seen:
            ignore(FROM_ITS_OTHER_END, str(cable), cable.number)
        else:
            seen.add(cable.ends)
            kept.append(cable)
    return kept


def names_a_side(port: str) -> bool:
    return bool(re.search(r"(?i)(?<![a-z])(front|rear|back)(?![a-z])", port))


def _side(end: End) -> str:
    named = _SIDE.search(end.port)
    return end.kind or ("" if not named else "front" if named[1] else "rear")


def _places(port: str) -> list[_Place]:
    """One for each port that the cable ends in, since a pair of fibres has two."""
    names = (_SIDE.sub("", name).lower().replace("port", "") for name in port.split(","))
    return sorted(tuple(re.findall(r"[a-z]+|(?<![1-9])[1-9]\d*|(?<!\d)0(?!\d)", n)) for n in names)


def _is_panel(ends: Sequence[End], is_netbox: bool) -> bool:
    if any(end.kind for end in ends):
        return any(end.kind in ("front", "rear", "circuit") for end in ends)
    if not all(_side(end) or _NUMBERED.fullmatch(end.port) for end in ends):
        return False
    ports = [end.port for end in ends]
    if any(map(names_a_side, ports)) or {"front", "rear"} <= {*map(_side, ends)}:
        return True
    # Front and rear ports often have the same names.
    return len({*ports}) < len(ports) and bool(is_netbox or _PANEL.search(ends[0].device))


class _Plant:
    """The cables, and the panels and circuits that join one to the next."""

    def __init__(self, cables: list[Cable], source: str, is_netbox: bool) -> None:
        self.cables, self._source = cables, source
        at_device = defaultdict[str, list[_Plug]](list)
        for at, cable in enumerate(cables):
            for side, end in enumerate(cable.ends):
                at_device[end.device].append((at, side))
        self._named_as_panels = [name for name in at_device if _PANEL.search(name)]
        self._passive: set[_Plug] = set()
        #: The plug on the other side of the panel or circuit.
        self._through: dict[_Plug, _Plug] = {}
        #: Of a rear port that serves all of its panel's front ports: those, by their place.
        self._trunks: dict[_Plug, dict[_Place, _Plug]] = {}
        for device, plugs in at_device.items():
            if device and _is_panel([*map(self._end, plugs)], is_netbox):
                self._wire(
                    [p for p in plugs if self._end(p).kind in ("", "front", "rear", "circuit")]
                )

    def _end(self, plug: _Plug) -> End:
        return self.cables[plug[0]].ends[plug[1]]

    def _wire(self, plugs: list[_Plug]) -> None:
        self._passive.update(plugs)
        at_place = defaultdict[_Place, list[_Plug]](list)
        for plug in plugs:
            end = self._end(plug)
            for place in [()] if end.kind == "circuit" else _places(end.port):
                at_place[place].append(plug)
        rears = [plug for plug in plugs if _side(self._end(plug)) == "rear"]
        if len(rears) == 1 and any(rears[0] not in each for each in at_place.values()):
            fronts = {_places(self._end(p).port)[0]: p for p in plugs if p != rears[0]}
            self._trunks[rears[0]] = fronts
            self._through |= dict.fromkeys(fronts.values(), rears[0])
            return
        for _, pair in sorted(at_place.items(), reverse=True):  # so that the lowest place stays
            sides = {_side(self._end(plug)) for plug in pair}
            if len(pair) == 2 and sides not in ({"front"}, {"rear"}):
                self._through |= {pair[0]: pair[1], pair[1]: pair[0]}

    def paths(self) -> Iterator[list[_Plug]]:
        """From each device's port, as far as it leads. Each cable is there by its far end."""
        done = set()
        for at in range(len(self.cables)):
            for start in (at, 0), (at, 1):
                if start not in self._passive and start not in done:
                    path = self._trace(start)
                    if path[-1] not in self._passive and self._trace(path[-1])[-1] != start:
                        path.pop()  # that port belongs to another path through the same trunk
                    done.add(path[-1])
                    yield path

    def _trace(self, plug: _Plug) -> list[_Plug]:
        """As in NetBox, a path leaves a trunk at the place at which it entered."""
        path, entered = list[_Plug](), list[_Place]()
        while len(path) < MAX_CABLES:
            path.append(far := (plug[0], 1 - plug[1]))
            if far in self._trunks:
                fronts = self._trunks[far]
                own = min(fronts) if len(fronts) == 1 else _places(self._end(far).port)[0]
                onward = fronts.get(entered.pop() if entered else own)
            elif (onward := self._through.get(far)) in self._trunks:
                entered.append(_places(self._end(far).port)[0])
            if onward is None:
                break
            plug = onward
        return path

    def _ends(self, path: list[_Plug]) -> tuple[End, End]:
        return self._end((path[0][0], 1 - path[0][1])), self._end(path[-1])

    def why_no_link(self, path: list[_Plug]) -> tuple[str, bool] | None:
        """The reason, and whether a link may be lost by it."""
        cables, ends = [self.cables[at] for at, _ in path], self._ends(path)
        for cable in cables:
            if _OUT_OF_SERVICE.fullmatch(cable.status.lower()):
                return f'the status is "{cable.status.capitalize()}"', False
        for kind, names in _PORT_NAMES.items():
            named = (not e.kind and re.fullmatch(names, e.port[:100].lower()) for e in ends)
            media = {cable.medium.lower().replace("usb", "console") for cable in cables}
            if kind in {ends[0].kind, ends[1].kind, *media} or any(named):
                return f"a {kind} cable", False
        if not all(end.device for end in ends):
            return "one of its ends has no device, or no circuit's name", True
        if any("," in end.device and "," in end.port for end in ends):
            return (
                "it ends at several devices, and the table does not say which port is whose",
                True,
            )
        if path[-1] not in self._passive:
            return None
        if ends[1].kind == "circuit":
            return "it ends in a circuit whose other end is not in the table", False
        return "it ends in a patch panel, and no way on was found", True

    def link(self, path: list[_Plug], shared: list[int]) -> Edge:
        """The `shared` cables carry other links too, and so are risks."""
        (one, other), parts = self._ends(path), [self.cables[at].data for at, _ in path]
        ports = {"interfaces": (one.port, other.port) if one.port or other.port else None}
        if len(path) == 1:
            return one.device, other.device, {**parts[0], **ports}
        circuits = [end.device for end in map(self._end, path) if end.kind == "circuit"]
        risks = [risk for part in parts for risk in re.split("[,;]", part["risks"] or "")]
        risks += ("-".join(f"{e.device}:{e.port}" for e in self.cables[at].ends) for at in shared)
        capacities = [part["capacity_mbps"] for part in parts if part["capacity_mbps"]]
        data = {
            "id": circuits[0] if len(circuits) == 1 else None,
            "capacity_mbps": min(capacities, default=None),
            "risks": [*dict.fromkeys(filter(None, map(str.strip, risks)))] or None,
        }
        for key in "latency_ms", "length_km":  # the cables' say nothing of a circuit's own
            figures = [part[key] for part in parts]
            data[key] = None if circuits or None in figures else sum(figures)
        return one.device, other.device, data | ports

    def report(self, links: list[list[_Plug]]) -> None:
        passive = dict.fromkeys(self._end(plug).device for plug in sorted(self._passive))
        if joined := sum(len(path) > 1 for path in links):
            note(f"{joined:,} of the links lead through panels or circuits: {some([*passive])}")
        if trunks := [self._end(plug).device for plug in self._trunks]:
            text = (
                f"all front ports of {some(trunks)} are taken to lead to the one cabled rear port"
            )
            warn(self._source, text)
        switches = {end.device for path in links for end in self._ends(path) if end.port}
        if names := [name for name in self._named_as_panels if name in switches]:
            warn(
                self._source,
                f"{some(names)} may be patch panels, but their ports do not tell front from rear, "
                "so they are taken for switches",
            )


def _report(cables: list[Cable], source: str) -> None:
    statuses = sorted({c.status for c in cables if not _IN_SERVICE.fullmatch(c.status.lower())})
    if statuses:
        warn(source, f"""links of the status {some([f'"{s[:40]}"' for s in statuses])} are kept""")
    managing = [c for c in cables if any(_MANAGEMENT.match(end.port) for end in c.ends)]
    if managing:
        text = f"links to management ports are kept, though those forward nothing: {managing[0]}"
        warn(source, text + f", and {len(managing) - 1:,} more" * (len(managing) > 1))
