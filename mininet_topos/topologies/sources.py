"""What a TOPOLOGY argument of the lab can be, and how each kind becomes a spec."""

import logging
import re
from collections import Counter
from inspect import signature
from itertools import count
from math import inf
from pathlib import Path
from typing import Any

from controller_app.errors import InputError, did_you_mean, some
from controller_app.formats.topology.detect import load_topology
from controller_app.network.topology import DEFAULT_LATENCY_MS, Link, Switch, Topology, numbered
from mininet_topos.custom import BUILT_IN, layout_of
from mininet_topos.topologies.mininet_files import STOCK, build_topo, is_custom_file
from mininet_topos.topologies.spec import Attachment, Conditions, LabSpec

#: Linux allows an interface 15 letters, and Mininet calls it NODE-ethPORT.
_INTERFACE = re.compile(r"(?=.{1,15}$)[A-Za-z0-9][A-Za-z0-9_.-]*-eth\d+")
#: Mininet puts these into shell commands.
_HOST_OPTIONS = {
    "ip": r"\d{1,3}(\.\d{1,3}){3}(/\d\d?)?",
    "mac": r"\w\w?(:\w\w?){5}",
    "defaultRoute": r"[\w. -]+",
}
#: Those that are used, and those that only choose how Mininet would have done the same.
_KNOWN_OPTIONS = _HOST_OPTIONS.keys() | {
    *("isSwitch", "dpid", "node1", "node2", "port1", "port2", "delay", "bw", "loss"),
    *("cls", "protocols", "use_htb", "use_tbf", "use_hfsc"),
}
_MS_IN = {"s": 1000, "ms": 1, "us": 0.001, "": 0.001}  # as `tc` reads them


def is_built_in(source: str) -> bool:
    """A file of the same name comes first, unless the lab has always had that name."""
    name = source.split(",")[0]
    return name in BUILT_IN or (name in STOCK and not Path(source).is_file())


def load_spec(source: str) -> LabSpec:
    """A built-in topology such as "ring,6", a topohub name, a file, or a Mininet custom file."""
    name, *sizes = source.split(",")
    if name in BUILT_IN:
        return _built_in(source, name, sizes)
    if is_built_in(source) or is_custom_file(source):
        return _from_topo(build_topo(source), source)
    hint = did_you_mean(name, [*BUILT_IN, *STOCK])
    if hint and "/" not in source and not Path(source).exists():
        raise InputError(f"{source}: no such file or built-in topology.{hint}")
    topology = load_topology(source)
    return LabSpec.wired(layout_of(topology), topology)


def _built_in(source: str, name: str, sizes: list[str]) -> LabSpec:
    most = len(signature(BUILT_IN[name]).parameters)
    if len(sizes) > most or not all(size.isdecimal() and len(size) < 3 for size in sizes):
        raise InputError(
            f"{source}: use ring,SWITCHES, fattree,PORTS or multihomed,SITES,UPLINKS "
            "(each up to 99), conduit or domains."
        )
    try:
        layout = BUILT_IN[name](*map(int, sizes))
    except ValueError as error:
        raise InputError(f"{source}: {error}.") from None
    return LabSpec.of(layout, source)


def _from_topo(topo: Any, source: str) -> LabSpec:
    """With Mininet's names, ports and addresses."""
    wires = [wire for *_, wire in topo.links(sort=True, withInfo=True)]
    try:
        _check(topo, wires)
        dpids = _dpids({name: topo.nodeInfo(name) for name in topo.switches()})
        between = [wire for wire in wires if {wire["node1"], wire["node2"]} <= dpids.keys()]
        by_id = dict(zip(numbered(map(_name, between)), between, strict=True))
        links = {id_: _link(id_, wire) for id_, wire in by_id.items()}
        losses = {id_: _conditions(wire).loss for id_, wire in by_id.items()}
        hosts = {host: _attachment(host, topo, wires) for host in topo.hosts()}
    except ValueError as error:
        raise InputError(f"{source}: {error}.") from None
    options = {key for given in (*wires, *map(topo.nodeInfo, topo.nodes())) for key in given}
    if ignored := sorted(options - _KNOWN_OPTIONS):
        logging.warning("%s: the lab ignores %s.", source, some(ignored))
    switches = {name: Switch(name, dpid) for name, dpid in dpids.items()}
    return LabSpec(Topology(switches, links, name=source), {s: s for s in dpids}, hosts, losses)


def _check(topo: Any, wires: list[dict[str, Any]]) -> None:
    if not topo.switches():
        raise ValueError("there are no switches")
    interfaces = Counter(f"{w[f'node{n}']}-eth{w[f'port{n}']}" for w in wires for n in "12")
    for wire in wires:
        if wire["node1"] == wire["node2"]:
            raise ValueError(f"link {_name(wire)} joins a node to itself")
        if any(topo.isSwitch(wire[f"node{n}"]) and wire[f"port{n}"] == 0 for n in "12"):
            raise ValueError(f"link {_name(wire)} uses port 0, and a switch's start at 1")
    for name in (*interfaces, *(f"{switch}-eth1" for switch in topo.switches())):
        if not _INTERFACE.fullmatch(name):
            raise ValueError(f'"{name}" is too long or too odd a name for a Linux interface')
        if interfaces[name] > 1:
            raise ValueError(f"two links use {name}")


def _dpids(switches: dict[str, dict[str, Any]]) -> dict[str, int]:
    """As Mininet's: the first number in the name. Where that is 0, taken or missing, a free one."""
    dpids: dict[str, int] = {}
    for name, options in switches.items():
        if given := str(options.get("dpid") or "").replace(":", ""):
            if not re.fullmatch("(0x)?[0-9a-fA-F]{1,16}", given) or not int(given, 16):
                raise ValueError(f'{name} has the dpid "{given}", which is no hexadecimal above 0')
            if int(given, 16) in dpids.values():
                raise ValueError(f"{name} has the same dpid as another switch")
            dpids[name] = int(given, 16)
    for name in switches:
        number = int([*re.findall(r"\d+", name), 0][0])
        if name not in dpids and number and number not in dpids.values():
            dpids[name] = number
    free = (number for number in count(1) if number not in dpids.values())
    return {name: dpids.get(name) or next(free) for name in switches}


def _link(id_: str, wire: dict[str, Any]) -> Link:
    given = _conditions(wire)
    return Link(
        id_,
        (wire["node1"], wire["node2"]),
        (wire["port1"], wire["port2"]),
        DEFAULT_LATENCY_MS if given.delay_ms is None else given.delay_ms,
        given.rate_mbps,
        latency_given=given.delay_ms is not None,
    )


def _attachment(host: str, topo: Any, wires: list[dict[str, Any]]) -> Attachment:
    own = [(wire, far) for wire in wires for at, far in ("12", "21") if wire[f"node{at}"] == host]
    if len(own) != 1 or not topo.isSwitch(own[0][0][f"node{own[0][1]}"]):
        raise ValueError(f"host {host} needs exactly one link, and that to a switch")
    ((wire, far),) = own
    options = {k: str(v) for k, v in topo.nodeInfo(host).items() if k in _HOST_OPTIONS and v}
    for key, value in options.items():
        if not re.fullmatch(_HOST_OPTIONS[key], value):
            raise ValueError(f'host {host} cannot have the {key} "{value}"')
    return Attachment(wire[f"node{far}"], wire[f"port{far}"], options, _conditions(wire))


def _conditions(wire: dict[str, Any]) -> Conditions:
    def number(key: str, text: object, most: float) -> float:
        try:
            if 0 <= (value := float(str(text))) <= most and value < inf:
                return value
        except ValueError:
            pass
        raise ValueError(f'link {_name(wire)} cannot have the {key} "{wire[key]}"')

    delay_ms = None
    if wire.get("delay") is not None:
        figure, unit = re.findall(r"(?s)^(.*?)\s*(?:(ms|us|s)(?:ecs?)?)?$", str(wire["delay"]))[0]
        delay_ms = number("delay", figure, 60_000 / _MS_IN[unit]) * _MS_IN[unit]
    rate_mbps = number("bw", wire.get("bw") or 0, inf) or None
    return Conditions(delay_ms, rate_mbps, number("loss", wire.get("loss") or 0, 100) / 100)


def _name(wire: dict[str, Any]) -> str:
    return f"{wire['node1']}-{wire['node2']}"
