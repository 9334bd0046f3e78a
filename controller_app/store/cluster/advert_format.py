"""The published format, version 1: each field of a domain's advert, as JSON.

An AHW is run-length encoded: its start in milliseconds since 1970, and then the length of each
run, after "u" for up, "d" for down or "?" for unknown. `1800000000000 u86400000 d1500 ?20 u300`.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from controller_app.availability.ahw import Ahw
from controller_app.availability.intervals import Interval, merge
from controller_app.control.domains.adverts import Summary, border_id
from controller_app.formats.names import Name
from controller_app.network.topology import Link, Switch, Topology
from controller_app.network.vlans import ANY_VLAN, Host
from controller_app.network.wiring import Cable
from controller_app.pipeline.tags import FIRST_TAG, LAST_TAG
from controller_app.routing.domains.aggregate import Aggregate, virtual_id
from controller_app.store.paths import read_route, write_route

VERSION = 1
#: A summary keeps the latest runs of each AHW, and no more than this in all.
MOST_RUNS = 40_000


def encode_ahw(ahw: Ahw, most_runs: int = MOST_RUNS) -> str:
    spans = [
        (*span, kind) for kind, part in (("u", ahw.stable), ("d", ahw.failed)) for span in part
    ]
    runs: list[tuple[int, str, int]] = []
    for start, end, kind in sorted((round(1000 * a), round(1000 * b), k) for a, b, k in spans):
        if runs and start > runs[-1][2]:
            runs.append((runs[-1][2], "?", start))
        runs.append((start, kind, end))
    runs = runs[-most_runs:]
    return " ".join([str(runs[0][0]) if runs else "0", *(f"{k}{b - a}" for a, k, b in runs)])


def decode_ahw(text: str) -> Ahw:
    start, *runs = text.split()
    at, spans = int(start), dict[str, list[Interval]]({"u": [], "d": [], "?": []})
    for run in runs:
        spans[run[0]].append((at / 1000, (at := at + int(run[1:])) / 1000))
    return Ahw(merge(spans["u"]), merge(spans["d"]))


class _Link(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    cost: Annotated[float, Field(ge=0, le=1e9)]
    up: bool
    ahw: str


class _BorderLink(_Link):
    name: Name
    ports: str
    #: The far end's.
    domain: Name


class _VirtualLink(_Link):
    ends: tuple[str, str]


class _Summary(BaseModel):
    transit: bool
    #: Names, by dpid.
    borders: dict[str, Name]
    links: list[_BorderLink]
    across: list[_VirtualLink]


def _write_summary(summary: Summary, domain: str) -> object:
    (topology, history, down), names = vars(summary.aggregate).values(), summary.names
    links, across = [], []
    for id_, link in topology.links.items():
        ahw = encode_ahw(history.get(id_, Ahw()), max(1, MOST_RUNS // len(topology.links)))
        facts = {"cost": link.latency_ms, "up": id_ not in down, "ahw": ahw}
        if far := topology.domains_of(link) - {domain}:
            links.append({"name": names[id_], "ports": id_, "domain": far.pop(), **facts})
        else:
            across.append({"ends": link.ends, **facts})
    borders = {id_: names[id_] for id_, s in topology.switches.items() if s.domain == domain}
    return {
        "transit": not topology.no_transit,
        "borders": borders,
        "links": links,
        "across": across,
    }


def _read_summary(data: object, domain: str) -> Summary:
    read = _Summary.model_validate(data)
    switches = {id_: Switch(border_id(int(id_, 16)), domain=domain) for id_ in read.borders}
    names, found = dict(read.borders), dict[Link, _Link]()
    for link in read.links:
        cable = Cable.parse(link.ports)
        ends = border_id(cable.low.dpid), border_id(cable.high.dpid)
        (far,) = {*ends} - read.borders.keys()
        switches[far], names[str(cable)] = Switch(far, domain=link.domain), link.name
        found[Link(str(cable), ends, latency_ms=link.cost)] = link
    for virtual in read.across:
        one, other = (switches[end].name for end in dict.fromkeys(virtual.ends))
        found[Link(virtual_id(one, other), (one, other), latency_ms=virtual.cost)] = virtual
    if any(id_ != switch.name for id_, switch in switches.items()):
        raise ValueError("a dpid is not in lower-case hexadecimal")
    closed = frozenset() if read.transit else frozenset([domain])
    aggregate = Aggregate(
        Topology(switches, {link.id: link for link in found}, no_transit=closed),
        {link.id: decode_ahw(facts.ahw) for link, facts in found.items()},
        frozenset(link.id for link, facts in found.items() if not facts.up),
    )
    return Summary(aggregate, names)


class Part(NamedTuple):
    """To and from a document's fields, with the domain's name. Reading raises `rows.DAMAGED`."""

    write: Callable[[Any, str], Mapping[str, object]]
    read: Callable[[Mapping[str, object], str], Any]


_Mac = Annotated[str, Field(pattern="^[0-9a-f][02468ace](:[0-9a-f]{2}){5}$")]
_HOSTS = TypeAdapter(dict[_Mac, float], config=ConfigDict(allow_inf_nan=False))
_TAGS = TypeAdapter(dict[str, Annotated[int, Field(ge=FIRST_TAG, le=LAST_TAG)]])
_TEXTS = TypeAdapter(list[str])
_Vlan = Literal["untagged"] | Annotated[int, Field(ge=0, le=4095)]
_VLANS = TypeAdapter(dict[_Mac, dict[_Vlan, float]], config=ConfigDict(allow_inf_nan=False))


def _write_hosts(hosts: Mapping[Host, float], _: str) -> Mapping[str, object]:
    """The first releases read only "hosts", and take each address to be in any VLAN."""
    by_mac, by_vlan = dict[str, float](), defaultdict[str, dict[str, float]](dict)
    for host, since in hosts.items():
        by_mac[host.mac] = max(since, by_mac.get(host.mac, since))
        if host.vlan != ANY_VLAN:
            by_vlan[host.mac][str(host).partition("/")[2]] = since
    return {"hosts": by_mac, "vlans": by_vlan}


def _read_hosts(fields: Mapping[str, object], _: str) -> dict[Host, float]:
    by_vlan = _VLANS.validate_python(fields.get("vlans", {}))
    by_mac = _HOSTS.validate_python(fields["hosts"])
    hosts = {Host(mac, ANY_VLAN): since for mac, since in by_mac.items() if mac not in by_vlan}
    for mac, vlans in by_vlan.items():
        hosts |= {Host.parse(f"{mac}/{vlan}"): since for vlan, since in vlans.items()}
    return hosts


PARTS: Mapping[str, Part] = {
    "summary": Part(
        lambda summary, domain: {"summary": _write_summary(summary, domain)},
        lambda fields, domain: _read_summary(fields["summary"], domain),
    ),
    "hosts": Part(_write_hosts, _read_hosts),
    "routes": Part(
        lambda routes, _: {"routes": sorted(map(write_route, routes))},
        lambda fields, _: frozenset(map(read_route, _TEXTS.validate_python(fields["routes"]))),
    ),
    "tags": Part(
        lambda tags, _: {"tags": tags}, lambda fields, _: _TAGS.validate_python(fields["tags"])
    ),
}
