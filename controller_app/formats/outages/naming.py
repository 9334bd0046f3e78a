"""Which link a log's row is about."""

import re
from collections import defaultdict

from controller_app.errors import InputError, printable, some
from controller_app.formats.names import checked_name
from controller_app.formats.notes import note, warn, what_was_ignored
from controller_app.formats.outages.writer import FORMULA_STARTS
from controller_app.formats.tables import Row
from controller_app.network.interfaces import Interfaces, Spelling
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology

_ROLES = "link", "source", "target", "device", "interface"
_BETWEEN_ENDS = re.compile(r"\s*(?:<->|<>|->|--|[-\u2013\u2014\u2194])\s*")
#: A port's units and subinterfaces, but for Junos's unit 0, and interfaces that have no cable.
_NO_PORT = re.compile(
    r".*\d\.[1-9]\d*|(?:vl(?:an(?:if|-?interface)?)?|lo(?:opback)?|nu(?:ll)?|irb|bvi|bdi|nvi|docker"
    r"|(?:vir|vm)?br|dummy|vnet)[ .]?[\d.]*|veth\w+|br-\w+",
    re.IGNORECASE,
)


class Naming:
    """By the topology. With none, each name is a link, and so is each device's port."""

    def __init__(self, topology: Topology | None) -> None:
        self._topology = topology
        self._names = topology and LinkNames(topology)
        self._interfaces = topology and Interfaces(topology)
        self._found: dict[tuple[str, ...], tuple[str, object] | str] = {}
        self._spellings: dict[object, str] = {}
        self._ports: dict[object, list[tuple[Spelling, str]]] = defaultdict(list)
        self._reversed: list[str] = []
        self._strangers: list[str] = []
        self._unknown_ports: list[tuple[str, str]] = []

    def link(self, row: Row) -> tuple[str, object] | str:
        """The link, and who reports on it. For an interface that is on no link, the reason."""
        key = tuple([row.cells[role] for role in _ROLES if role in row.cells])
        if key not in self._found:
            names = [*map(_unguarded, key)]
            if "device" not in row.cells:
                self._found[key] = self._named(names), key
            elif row.reported and not self._topology and _NO_PORT.fullmatch(names[1]):
                self._found[key] = "a logical interface, which is a link only if a topology says so"
            else:
                self._found[key] = self._on_interface(*names)
        return self._found[key]

    def report(self, source: str) -> None:
        """On what was merged or left out. Raises InputError if that is everything."""
        if self._reversed:
            text = f"{some(self._reversed)} and the reverse are taken for one link"
            warn(source, f"{text}. If they are parallel links, give the topology")
        nothing_left = self._found and all(isinstance(k, str) for k in self._found.values())
        if not (self._topology and self._interfaces):
            if nothing_left:
                raise InputError(f"{source}: none of its interfaces is a port.{what_was_ignored()}")
            return
        ports = [f"{switch} {interface}" for switch, interface in self._unknown_ports]
        if nothing_left:
            examples = printable(some([" ".join(key)[:80] for key in self._found], 2))
            raise InputError(
                f"{source}: none of its interfaces is on a link of {self._topology.name}: "
                f"{examples}. The links need `interfaces` or `ports` that match."
            )
        if self._strangers:
            names = some([*dict.fromkeys(self._strangers)])
            warn(source, f"ignored: {names}, which the topology does not have")
        if any(
            at in self._interfaces.unnamed and not n.isdecimal() for at, n in self._unknown_ports
        ):
            warn(
                source,
                f"ignored: {some(ports)}. Some of their switches' links have no `interfaces`",
            )
        elif ports:
            note(f"ignored, since they are on no link: {some(ports)}")

    def _named(self, names: list[str]) -> str:
        if self._names:
            return self._names.by_name(*names) if len(names) == 1 else self._names.by_ends(*names)
        name = _checked("-".join(names))
        if len(names) == 2:
            return self._spellings.setdefault(frozenset(names), name)
        cuts = (
            (name[: cut.start()], name[cut.end() :]) for cut in _BETWEEN_ENDS.finditer(name[:500])
        )
        ends = [each for each in cuts if all(re.search(r"[^\W\d]", end) for end in each)]
        if earlier := next(filter(None, (self._spellings.get(each[::-1]) for each in ends)), None):
            self._reversed += [earlier] * (earlier != name)
            return earlier
        self._spellings |= dict.fromkeys(ends, name)
        return name

    def _on_interface(self, device: str, interface: str) -> tuple[str, object] | str:
        spelling = Spelling.of(interface)
        if not (self._interfaces and self._names):
            known = self._ports[device.casefold(), spelling.kind[:1], spelling.rest]
            known += [(spelling, _checked(f"{device}:{interface.removesuffix('.0')}"))]
            return next(name for other, name in known if other.resembles(spelling)), None
        switch = self._interfaces.switch(device)
        if link := switch and self._interfaces.link(switch, interface):
            return link, switch
        if self._names.knows(interface):
            return self._names.by_name(interface), switch
        if switch:
            self._unknown_ports.append((switch, interface[:60]))
            return "its interface is on no link"
        self._strangers.append(device[:60])
        return "its device is not in the topology"


def _checked(name: str) -> str:
    try:
        return checked_name(name)
    except ValueError as error:
        raise InputError(f"{error}.") from None


def _unguarded(name: str) -> str:
    """Without the quote that keeps a spreadsheet from running the name as a formula."""
    return name.removeprefix("'") if name.lstrip("'").startswith(FORMULA_STARTS) else name
