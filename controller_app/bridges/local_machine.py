"""This machine's Open vSwitch and interfaces, through `ovs-vsctl` and `ip`."""

import json
import subprocess
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from controller_app.errors import FatewiseError

TIMEOUT_S = 20
_TABLES = "Open_vSwitch", "Bridge", "Controller", "Port", "Interface"

#: A record by its columns. A set is a list, or its element if it has just one.
Record = dict[str, Any]


class Interface(NamedTuple):
    """A port of a bridge."""

    name: str
    #: As in Open vSwitch, where a plain one has none.
    kind: str
    mtu: int | None
    #: Whether it is a cable to a bridge of this machine.
    is_link: bool


class Bridge(NamedTuple):
    """A bridge as it is set up."""

    record: Record
    controllers: list[Record]
    interfaces: list[Interface]
    #: Of its own port, without the link-local ones.
    addresses: list[str]


class Machine(NamedTuple):
    """Its Open vSwitch."""

    vlan_limit: str | None
    bridges: dict[str, Bridge]


def read_machine() -> Machine:
    listing = vsctl([("list", table) for table in _TABLES], "--format=json")
    tables = [[*_records(json.loads(line))] for line in listing.splitlines()]
    daemons, bridges, *_, interfaces = tables
    by_id = {record["_uuid"]: record for table in tables for record in table}
    devices = {each["ifname"]: each for each in json.loads(_run("ip", "-json", "address"))}
    in_bridges = {record["name"] for record in interfaces}

    def children(record: Record, column: str) -> list[Record]:
        return [by_id[id_] for id_ in as_list(record[column])]

    def interface(record: Record) -> Interface:
        device = devices.get(record["name"], {})
        peer = devices.get(device.get("link"), {})
        is_link = peer.get("link") == record["name"] and peer["ifname"] in in_bridges
        mtu = device.get("mtu") or record["mtu"] or None
        return Interface(record["name"], record["type"], mtu, is_link)

    def bridge(record: Record) -> Bridge:
        own = (each for port in children(record, "ports") for each in children(port, "interfaces"))
        found = devices.get(record["name"], {}).get("addr_info", ())
        addresses = [each["local"] for each in found if each.get("scope") != "link"]
        return Bridge(
            record, children(record, "controller"), sorted(map(interface, own)), addresses
        )

    vlan_limit = daemons[0]["other_config"].get("vlan-limit") if daemons else None
    return Machine(vlan_limit, {record["name"]: bridge(record) for record in bridges})


def vsctl(commands: Iterable[Sequence[str]], *options: str) -> str:
    """All in one transaction."""
    words = (word for command in commands for word in ("--", *command))
    return _run("ovs-vsctl", f"--timeout={TIMEOUT_S}", *options, *words)


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _records(table: Record) -> Iterable[Record]:
    return (dict(zip(table["headings"], map(_plain, row), strict=True)) for row in table["data"])


def _plain(value: Any) -> Any:
    """From the notation of RFC 7047."""
    match value:
        case ["uuid", id_]:
            return id_
        case ["set", elements]:
            return [*map(_plain, elements)]
        case ["map", pairs]:
            return {_plain(key): _plain(each) for key, each in pairs}
    return value


def _run(*command: str) -> str:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", check=False
        )
    except OSError as error:
        raise FatewiseError(
            f"cannot run {command[0]}: {error.strerror}. Run this on the switch's machine."
        ) from None
    if not done.returncode:
        return done.stdout
    said = (done.stderr.strip().splitlines() or [f"{command[0]} has failed"])[-1]
    if done.returncode < 0:
        said = f"Open vSwitch has not answered in {TIMEOUT_S} s"
    hint = "Run this with sudo." if "Permission denied" in said else "Is Open vSwitch running?"
    raise FatewiseError(f"{said}. {hint}")
