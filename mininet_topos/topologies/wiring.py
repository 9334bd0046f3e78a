"""From a network as Mininet would build it to a spec, with Mininet's names, ports and addresses."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from math import inf
from typing import Any

from controller_app.errors import InputError, some
from controller_app.network.topology import DEFAULT_LATENCY_MS, Link, Switch, Topology, numbered
from mininet_topos.topologies.mininet_files import MAX_NODES, Recorded
from mininet_topos.topologies.spec import Attachment, Command, Conditions, End, HostLink, LabSpec

#: Linux allows an interface 15 letters. A switch's is called SWITCH-ethPORT.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,14}")
#: Mininet puts these into shell commands.
_HOST_OPTIONS = {
    "ip": r"(\d{1,3}(\.\d{1,3}){3}|0)(/\d\d?)?",
    "mac": r"\w\w?(:\w\w?){5}",
    "defaultRoute": r"[\w. -]+",
}
#: Those that are used, and those that only choose how Mininet would have done the same.
_KNOWN_OPTIONS = _HOST_OPTIONS.keys() | {
    *("isSwitch", "dpid", "learns", "is_nat", "is_outside", "privateDirs", "listenPort"),
    *(f"{key}{n}" for key in ("node", "port", "name", "mac") for n in "12"),
    *("line", "delay", "bw", "loss", "cls", "protocols", "use_htb", "use_tbf", "use_hfsc"),
}
_MS_IN = {"s": 1000, "ms": 1, "us": 0.001, "": 0.001}  # as `tc` reads them

Wire = dict[str, Any]


def to_spec(found: Recorded, source: str) -> LabSpec:
    """Of a user's file, or of one of Mininet's own topologies, which has no commands."""
    hosts = {name: given for name, given in found["hosts"].items() if not given.get("is_outside")}
    nodes = found["switches"] | hosts
    wires = [wire for wire in found["wires"] if {wire["node1"], wire["node2"]} <= nodes.keys()]
    try:
        _check_nodes(found["switches"], hosts)
        _check_wires(hosts, wires)
        dpids = _dpids(found["switches"])
        by_id = dict(zip(numbered(_names(wires, dpids)), wires, strict=True))
        between = {k: w for k, w in by_id.items() if {w["node1"], w["node2"]} <= dpids.keys()}
        links = {id_: _link(id_, wire) for id_, wire in between.items()}
        losses = {id_: _conditions(wire).loss for id_, wire in between.items()}
        edges = {k: _host_link(wire, hosts) for k, wire in by_id.items() if k not in between}
    except ValueError as error:
        raise InputError(f"{source}: {error}.") from None
    first = {
        own.node: Attachment(far.node, far.port, conditions)
        for (far, own), conditions in sorted(edges.values(), key=lambda link: -link.ends[1].port)
        if far.node in dpids
    }
    topology = Topology(
        {name: Switch(name, dpid) for name, dpid in dpids.items()}, links, name=source
    )
    attachments = {host: first[host] for host in hosts if host in first}
    spec = LabSpec(topology, {name: name for name in dpids}, attachments, losses)
    if "commands" not in found:
        return spec
    joined = replace(spec, host_links=edges).hosts
    for note in _notes(found, [host for host in hosts if host not in joined]):
        logging.warning("%s: %s.", source, note)
    return replace(
        spec,
        host_links={id_: link for id_, link in edges.items() if link.ends[1].node in joined},
        commands=[Command(*each) for each in found["commands"] if each[0] in joined],
    )


def _notes(found: Recorded, apart: list[str]) -> Iterator[str]:
    """All that the lab does otherwise than the file."""
    switches, hosts = found["switches"], found["hosts"]
    options = {key for given in (*found["wires"], *switches.values()) for key in given}
    options.update(key for given in hosts.values() if not given["is_nat"] for key in given)
    if ignored := sorted(options - _KNOWN_OPTIONS):
        yield f"the lab ignores {some(ignored)}"
    for what, line in found["left_out"].items():
        yield f"the lab leaves out {what}" + f" (line {line})" * bool(line)
    for name, given in hosts.items():
        if given["is_outside"]:
            kind = "NAT node" if given["is_nat"] else "node"
            yield f"{kind} {name} is left out: it leads to this machine, and a lab has no way out"
        elif given["is_nat"]:
            yield f"NAT node {name} routes, and translates no address"
    if apart:
        yield f"left out, since no link leads from there to a switch: {some(apart)}"
    if bridges := [name for name, given in switches.items() if given["learns"]]:
        yield f"the controller also runs the file's learning switches: {some(bridges)}"


def _check_nodes(switches: dict[str, Any], hosts: dict[str, Any]) -> None:
    if not switches:
        raise ValueError("there are no switches, so there is nothing for a controller to do")
    if len(switches) + len(hosts) > MAX_NODES:
        raise ValueError(f"the lab holds at most {MAX_NODES:,} switches and hosts")
    _check_names(*(f"{switch}-eth1" for switch in switches))
    for host, given in hosts.items():
        for key in _HOST_OPTIONS.keys() & given.keys():
            if given[key] and not re.fullmatch(_HOST_OPTIONS[key], str(given[key])):
                raise ValueError(f'host {host} cannot have the {key} "{given[key]}"')


def _check_wires(hosts: dict[str, Any], wires: list[Wire]) -> None:
    ports = Counter[tuple[str, int]]()
    for wire in wires:
        if wire["node1"] == wire["node2"]:
            raise ValueError(f"{_link_in_words(wire)} joins a node to itself")
        for node, port, interface, _ in _ends(wire, hosts):
            ports[node, port] += 1
            if type(port) is not int or port < (node not in hosts):
                raise ValueError(f"{_link_in_words(wire)} cannot use port {port!r} of {node}")
            if ports[node, port] > 1:
                raise ValueError(
                    f"two links use {node}-eth{port}, one being {_link_in_words(wire)}"
                )
            _check_names(node, interface or f"{node}-eth{port}")


def _check_names(*names: str) -> None:
    for name in (name for name in names if not _NAME.fullmatch(name)):
        raise ValueError(f'"{name}" is too long or too odd a name for a Linux interface')


def _ends(wire: Wire, hosts: dict[str, Any]) -> Iterator[End]:
    for n in "12":
        node, port = wire[f"node{n}"], wire[f"port{n}"]
        own = wire.get(f"name{n}", f"{node}-eth{port}"), wire.get(f"mac{n}")
        yield End(node, port, *own) if node in hosts else End(node, port)


def _host_link(wire: Wire, hosts: dict[str, Any]) -> HostLink:
    """Any switch's end comes first."""
    one, other = sorted(_ends(wire, hosts), key=lambda end: end.node in hosts)
    return HostLink((one, other), _conditions(wire))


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


def _link(id_: str, wire: Wire) -> Link:
    given = _conditions(wire)
    one, other = (1, 2) if id_.startswith(_name(wire)) else (2, 1)  # as in its name
    return Link(
        id_,
        (wire[f"node{one}"], wire[f"node{other}"]),
        (wire[f"port{one}"], wire[f"port{other}"]),
        DEFAULT_LATENCY_MS if given.delay_ms is None else given.delay_ms,
        given.rate_mbps,
        latency_given=given.delay_ms is not None,
    )


def _conditions(wire: Wire) -> Conditions:
    def number(key: str, text: object, most: float) -> float:
        try:
            if 0 <= (value := float(str(text))) <= most and value < inf:
                return value
        except ValueError:
            pass
        raise ValueError(f'{_link_in_words(wire)} cannot have the {key} "{wire[key]}"')

    delay_ms = None
    if wire.get("delay") is not None:
        figure, unit = re.findall(r"(?s)^(.*?)\s*(?:(ms|us|s)(?:ecs?)?)?$", str(wire["delay"]))[0]
        delay_ms = number("delay", figure, 60_000 / _MS_IN[unit]) * _MS_IN[unit]
    rate_mbps = number("bw", wire.get("bw") or 0, inf) or None
    return Conditions(delay_ms, rate_mbps, number("loss", wire.get("loss") or 0, 100) / 100)


def _names(wires: list[Wire], dpids: dict[str, int]) -> Iterator[str]:
    """As a controller with no topology names them: the switch with the lower dpid first.

    Parallel links that are written in both orders keep those, which tell them apart.
    """
    written = {(wire["node1"], wire["node2"]) for wire in wires}
    for wire in wires:
        ends = wire["node1"], wire["node2"]
        is_free = dpids.keys() >= {*ends} and ends[::-1] not in written
        yield "-".join(sorted(ends, key=dpids.__getitem__) if is_free else ends)


def _name(wire: Wire) -> str:
    return f"{wire['node1']}-{wire['node2']}"


def _link_in_words(wire: Wire) -> str:
    return f"link {_name(wire)}" + f" (line {wire.get('line')})" * bool(wire.get("line"))
