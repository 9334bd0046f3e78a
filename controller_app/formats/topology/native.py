"""Fatewise's own topology format. Graph files are translated into it, and checked here too."""

import json
import logging
import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from controller_app.errors import did_you_mean
from controller_app.formats.documents import Document, Location
from controller_app.formats.names import Name
from controller_app.formats.notes import ignore, use
from controller_app.network.distance import latency_between_ms
from controller_app.network.topology import DEFAULT_LATENCY_MS, Link, Switch, Topology, numbered
from controller_app.network.vlans import VLAN_IDS, PortVlans, as_ranges, from_range
from controller_app.network.wiring import LOCAL

FORMAT_VERSION = 1
MAX_SWITCHES = 20_000
MAX_LINKS = 100_000
#: OpenFlow's limits.
_LAST_PORT, _NAME_BYTES = 0xFFFFFF00, 15
_DPID = re.compile(r"of:[\da-f]{16}|[\da-f]{2}([:-][\da-f]{2}){5,7}", re.IGNORECASE)

log = logging.getLogger(__name__)


def _hexadecimal(value: object) -> object:
    """Take "0x1f", the sixteen digits of Open vSwitch and ONOS, and bytes with colons between."""
    if isinstance(value, str) and _DPID.fullmatch(value):
        return int(re.sub("^of:|[:-]", "", value), 16)
    if isinstance(value, str) and (value.lower().startswith("0x") or len(value) == 16):
        return int(value, 16)
    return value


def _host_port(value: object, as_number: ValidatorFunctionWrapHandler) -> object:
    """A bridge's own port goes by the name that Open vSwitch prints, or by its number."""
    if str(value).strip().upper() in ("LOCAL", str(LOCAL)):
        return LOCAL
    if isinstance(value, str) and not value.strip().isdigit():
        raise ValueError("a host port is a port's number, or LOCAL")
    return as_number(value)


def _one_vlan(value: object) -> int:
    with suppress(ValueError):
        (vlan,) = from_range(value)
        return vlan
    raise ValueError(f"expected one VLAN id, from 1 to {VLAN_IDS[-1]}")


@lru_cache(256)  # trunks are alike, and may have thousands each
def _port_vlans(native: int | None, tagged: frozenset[range]) -> PortVlans:
    return PortVlans(native, frozenset[int]().union(*tagged) - {native})


def _listed(value: object) -> object:
    return [] if value is None else value if isinstance(value, list) else [value]


Dpid = Annotated[int, Field(ge=0, lt=2**64), BeforeValidator(_hexadecimal)]
PortNumber = Annotated[int, Field(ge=1, le=_LAST_PORT)]
HostPort = Annotated[PortNumber, WrapValidator(_host_port)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)


class _Risk(_Entry):
    probability: Annotated[float, Field(ge=0, le=1)] | None = None


class _Domain(_Entry):
    transit: bool = True


class _Port(_Entry):
    native_vlan: Annotated[int, PlainValidator(_one_vlan)] | None = None
    tagged_vlans: Annotated[
        list[Annotated[range, PlainValidator(from_range)]], BeforeValidator(_listed)
    ] = []

    @model_validator(mode="after")
    def _has_a_vlan(self) -> "_Port":
        if not (self.native_vlan or self.tagged_vlans):
            raise ValueError("a port needs native_vlan, tagged_vlans or both")
        return self

    @property
    def vlans(self) -> PortVlans:
        return _port_vlans(self.native_vlan, frozenset(self.tagged_vlans))


class _Switch(_Entry):
    dpid: Dpid | None = None
    domain: Name | None = None
    position: tuple[float, float] | None = None
    host_ports: tuple[HostPort, ...] = ()
    ports: dict[str, _Port] | None = None


class _Link(_Entry):
    ends: tuple[Name, Name]
    id: Name | None = None
    alias: Name | None = None
    ports: tuple[PortNumber, PortNumber] | None = None
    interfaces: tuple[Name | None, Name | None] | None = None
    latency_ms: Annotated[float, Field(ge=0, le=1e6)] | None = None
    capacity_mbps: Annotated[float, Field(gt=0)] | None = None
    risks: list[Name] | None = None


class _File(_Entry):
    version: int = FORMAT_VERSION
    risks: dict[Name, _Risk | None] | None = None
    domains: dict[Name, _Domain | None] | None = None
    switches: dict[Name, _Switch | None] | None = None
    links: list[_Link]

    @model_validator(mode="before")
    @classmethod
    def _only_vlans(cls, data: object) -> object:
        """A file that gives ports their VLANs may leave the links to be discovered."""
        if isinstance(data, dict) and isinstance(switches := data.get("switches"), dict):
            has_ports = any(isinstance(s, dict) and s.get("ports") for s in switches.values())
            return {**data, "links": data.get("links") or []} if has_ports else data
        return data


def from_document(document: Document) -> Topology:
    file = _validate(document)
    switches = {
        name: _switch(document, name, entry or _Switch())
        for name, entry in (file.switches or {}).items()
    }
    switches |= {
        end: Switch(end) for link in file.links for end in link.ends if end not in switches
    }
    if len(switches) > MAX_SWITCHES:
        raise document.error((), f"more than the limit of {MAX_SWITCHES:,} switches.")
    if not switches:
        raise document.error((), "there are no switches.")
    _check_unique(document, file, switches)
    _warn_of_slips(document, file)
    risks = _risks(document, file)
    links, no_transit = _links(document, file, switches), _no_transit(document, file, switches)
    return Topology(switches, links, risks, document.source, no_transit)


def to_data(topology: Topology) -> dict[str, Any]:
    """The topology in the file's form, ready for JSON."""

    def entry(value: Switch | Link) -> dict[str, Any]:
        fields = dict(vars(value))
        if isinstance(value, Switch) and value.ports:
            fields["ports"] = {str(port): _port_data(vlans) for port, vlans in value.ports}
        if not fields.pop("latency_given", True) and fields["latency_ms"] == DEFAULT_LATENCY_MS:
            del fields["latency_ms"]
        return {k: v for k, v in fields.items() if v not in (None, ()) and k != "name"}

    return {
        "version": FORMAT_VERSION,
        "risks": {name: {"probability": chance} for name, chance in topology.risks.items()},
        "domains": {name: {"transit": False} for name in sorted(topology.no_transit)},
        "switches": {name: entry(switch) for name, switch in topology.switches.items()},
        "links": [entry(link) for link in topology.links.values()],
    }


def _port_data(vlans: PortVlans) -> dict[str, object]:
    fields = {"native_vlan": vlans.native, "tagged_vlans": as_ranges(vlans.tagged)}
    return {key: value for key, value in fields.items() if value}


def _switch(document: Document, name: str, entry: _Switch) -> Switch:
    ports: list[tuple[int | str, PortVlans]] = []
    for key, port in (entry.ports or {}).items():
        try:
            ports.append((_number_or_name(key), port.vlans))
        except ValueError as error:
            raise document.error(("switches", name, "ports", key), f"{error}.") from None
    return Switch(name, entry.dpid, entry.position, entry.domain, entry.host_ports, tuple(ports))


def _number_or_name(key: str) -> int | str:
    if key.strip().upper() in ("LOCAL", str(LOCAL)):
        return LOCAL
    if re.fullmatch(r"\s*[+-]?[0-9]+\s*", key):
        if len(key) > _NAME_BYTES or not 1 <= int(key) <= _LAST_PORT:
            raise ValueError(f"a port's number is from 1 to {_LAST_PORT}")
        return int(key)
    if (
        not re.fullmatch(r"[^\s,]+", key)
        or not key.isprintable()
        or len(key.encode()) > _NAME_BYTES
    ):
        raise ValueError(
            f"expected one port's number, or its name of up to {_NAME_BYTES} letters, or LOCAL"
        )
    if re.fullmatch(r"[0-9]+-[0-9]+", key):
        raise ValueError("ports have no ranges. Give each its own line")
    return key


def _validate(document: Document) -> _File:
    data = document.data
    if isinstance(data, dict):
        # Before anything else, since another version's keys would only confuse the message.
        if str(data.get("version", FORMAT_VERSION)) not in ("1", "1.0"):
            raise document.error(("version",), f"this release reads version {FORMAT_VERSION}.")
        if isinstance(data.get("links"), list) and len(data["links"]) > MAX_LINKS:
            raise document.error(("links",), f"more than the limit of {MAX_LINKS:,} links.")
    try:
        return _File.model_validate(data)
    except ValidationError as error:
        raise document.invalid(error) from None


def _check_unique(document: Document, file: _File, read: dict[str, Switch]) -> None:
    def check(what: str, places: Iterable[tuple[Location, Hashable]]) -> None:
        seen = set()
        for location, value in places:
            if value in seen:
                raise document.error(location, f"{what} {value} is used twice.")
            if value is not None:
                seen.add(value)

    switches, links = (file.switches or {}).items(), list(enumerate(file.links))
    check("dpid", ((("switches", name, "dpid"), s.dpid) for name, s in switches if s))
    check("the id", ((("links", at, "id"), f'"{link.id}"') for at, link in links if link.id))
    host_ports = (
        (("switches", name, "host_ports"), f'{port} of "{name}"')
        for name, switch in switches
        for port in (switch.host_ports if switch else ())
    )
    link_ports = [
        (("links", at, "ports"), f'{port} of "{end}"')
        for at, link in links
        for end, port in zip(link.ends, link.ports or (), strict=False)
    ]
    check("port", (*host_ports, *link_ports))
    interfaces = [
        (("links", at, "interfaces"), name and f'"{name}" of "{end}"')
        for at, link in links
        for end, name in zip(link.ends, link.interfaces or (), strict=False)
    ]
    check("the interface", interfaces)
    with_vlans = (
        (("switches", name, "ports", str(port)), f'{json.dumps(port)} of "{name}"')
        for name, switch in read.items()
        for port, _ in switch.ports
    )
    check("port", (*link_ports, *interfaces, *with_vlans))


def _warn_of_slips(document: Document, file: _File) -> None:
    """An end need not be declared. But if it is the only one that is not, it may be a slip."""
    declared = file.switches or {}
    strangers = [end for link in file.links for end in link.ends if end not in declared]
    if len(strangers) == 1 and (hint := did_you_mean(strangers[0], declared)):
        log.warning('%s: "%s" is not under "switches".%s', document.source, strangers[0], hint)


def _risks(document: Document, file: _File) -> dict[str, float | None]:
    """Without a `risks` section, links may name any. With one, another name is a slip."""
    risks = {name: (risk or _Risk()).probability for name, risk in (file.risks or {}).items()}
    for at, link in enumerate(file.links):
        for risk in link.risks or ():
            if file.risks and risk not in risks:
                cause = f'no risk "{risk}" under "risks".{did_you_mean(risk, risks)}'
                raise document.error(("links", at, "risks"), cause)
            risks.setdefault(risk, None)
    return risks


def _no_transit(document: Document, file: _File, switches: dict[str, Switch]) -> frozenset[str]:
    known = {switch.domain for switch in switches.values() if switch.domain}
    for name in file.domains or ():
        if name not in known:
            cause = f"no switch is in this domain.{did_you_mean(name, known)}"
            raise document.error(("domains", name), cause)
    return frozenset(name for name, d in (file.domains or {}).items() if d and not d.transit)


def _links(document: Document, file: _File, switches: dict[str, Switch]) -> dict[str, Link]:
    entries = []
    for entry in file.links:
        if entry.ends[0] == entry.ends[1]:
            log.warning('%s: dropped a link from "%s" to itself.', document.source, entry.ends[0])
            ignore("it leads from a switch to itself", entry.ends[0])
        else:
            entries.append(entry)
    use(len(entries))
    given = {entry.id for entry in entries if entry.id}
    made_up = iter(numbered(("-".join(entry.ends) for entry in entries if not entry.id), given))
    links = {}
    for entry in entries:
        id_, latency_ms = entry.id or next(made_up), entry.latency_ms
        if latency_ms is None:
            latency_ms = latency_between_ms(*(switches[end] for end in entry.ends))
        risks = tuple(entry.risks or ())
        links[id_] = Link(
            id_,
            entry.ends,
            entry.ports,
            DEFAULT_LATENCY_MS if latency_ms is None else latency_ms,
            entry.capacity_mbps,
            risks,
            entry.alias,
            latency_ms is not None,
            entry.interfaces,
        )
    return links
