"""How a bridge is to be set up, and where one differs."""

import re
import shlex
from collections.abc import Iterator, Sequence
from ipaddress import ip_address
from typing import NamedTuple

from controller_app.address import DEFAULT_OPENFLOW, Address
from controller_app.bridges.local_machine import Bridge, Machine, as_list
from controller_app.errors import InputError, some

#: A host's full-size frame, with its VLAN's tag under a path's.
VLAN_MTU = 1504
_SPOKEN = {"OpenFlow13", "OpenFlow15"}
#: What an empty setting stands for. `ovs-ofctl` needs the first.
_ALL_VERSIONS = {f"OpenFlow1{minor}" for minor in range(6)}


class Difference(NamedTuple):
    """A setting that is not as it should be."""

    #: None if it does no harm as it is.
    wrong: str | None
    mend: str
    #: What the change does, and its commands for `ovs-vsctl`. None if the user must make it.
    change: str | None = None
    commands: Sequence[Sequence[str]] = ()

    @property
    def problem(self) -> str:
        return f"{self.wrong}. Run `{self.mend}`"


def target_of(text: str) -> str:
    """A controller's address as Open vSwitch takes it. That looks up no names."""
    scheme, rest = text.split(":", 1) if re.match("(tcp|ssl):", text) else ("tcp", text)
    if not re.search(r"(^|:)\d+$", rest):
        rest += DEFAULT_OPENFLOW[DEFAULT_OPENFLOW.index(":") :]
    try:
        address = Address.parse(rest, "--controller")
        usable = address.port and not ip_address(address.host).is_unspecified
    except ValueError:
        usable = False
    if not usable or "%" in rest:
        raise InputError(
            f'--controller takes an IP address and a port, such as 192.0.2.1:6653, not "{text}".'
        )
    return f"{scheme}:{address}"


def differences(bridge: Bridge, targets: Sequence[str]) -> Iterator[Difference]:
    """With no `targets`, it is to keep the controllers that it has."""
    record = bridge.record
    yield from _of_controllers(bridge, targets)
    if record["fail_mode"] != "secure":
        wrong = "its fail mode is standalone: with no controller it drops our rules, and floods"
        yield _setting(bridge, wrong, "set the fail mode to secure", "fail_mode=secure")
    versions = {*as_list(record["protocols"])}
    if not versions & _SPOKEN:
        offered = ",".join(sorted(versions | _SPOKEN if versions else _ALL_VERSIONS))
        lack = "it offers neither OpenFlow 1.3 nor 1.5" if versions else None
        yield _setting(bridge, lack, f"set the protocols to {offered}", f"protocols={offered}")
    for protocol in ("STP", "RSTP"):
        if record[column := f"{protocol.lower()}_enable"]:
            wrong = f"spanning tree ({protocol}) is on, and blocks links"
            yield _setting(bridge, wrong, f"turned {protocol} off", f"{column}=false")


def differences_for_vlans(bridge: Bridge, machine: Machine) -> Iterator[Difference]:
    """Which ports are links shows only within one machine. Else at least one must be fit to be."""
    if machine.vlan_limit not in ("0", "2"):
        command = "set", "Open_vSwitch", ".", "other_config:vlan-limit=2"
        wrong, change = "vlan-limit is too low for VLANs", "set vlan-limit to 2, for all bridges"
        yield Difference(wrong, shlex.join(["ovs-vsctl", *command]), change, [command])
    ports = [each for each in bridge.interfaces if each.kind not in ("internal", "tap")]
    small = [each for each in ports if each.mtu and each.mtu < VLAN_MTU]
    for port in (port for port in small if port.is_link):
        wrong = f"{port.name} leads to another switch, and has MTU {port.mtu}"
        yield Difference(wrong, f"ip link set {shlex.quote(port.name)} mtu {VLAN_MTU}")
    if small and small == ports and not any(port.is_link for port in small):
        names = some([port.name for port in small])
        wrong = f"none of {names} has MTU {VLAN_MTU}, which those to other switches need"
        yield Difference(wrong, f"ip link set NAME mtu {VLAN_MTU}")


def _of_controllers(bridge: Bridge, targets: Sequence[str]) -> Iterator[Difference]:
    name, own = bridge.record["name"], bridge.controllers
    present = sorted(each["target"] for each in own)
    if not (targets or present):
        mend = f"fatewise connect {shlex.quote(name)} --controller ADDRESS"
        yield Difference("it has no controller", mend)
    elif targets and present != sorted(targets):
        ids = [f"@c{bridge.record['_uuid'][:8]}{number}" for number in range(len(targets))]
        commands: list[Sequence[str]] = [
            (f"--id={id_}", "create", "Controller", f'target="{to}"', "connection_mode=out-of-band")
            for id_, to in zip(ids, targets, strict=True)
        ]
        commands.append(("set", "Bridge", bridge.record["_uuid"], f"controller=[{','.join(ids)}]"))
        wrong = f"its controller is {' and '.join(present)}" if present else "it has no controller"
        mend = shlex.join(["fatewise", "connect", name, *(f"--controller={t}" for t in targets)])
        change = f"set the controller to {' and '.join(targets)}, out of band"
        yield Difference(
            wrong, mend, change + f", in place of {some(present)}" * bool(own), commands
        )
    elif bridge.record["other_config"].get("disable-in-band") != "true":
        for each in own:
            if each["target"][:4] in ("tcp:", "ssl:") and each["connection_mode"] != "out-of-band":
                command = "set", "Controller", each["_uuid"], "connection_mode=out-of-band"
                wrong = f"in-band control is on for {each['target']}: its hidden flows cause storms"
                change = f"set the control by {each['target']} to out of band"
                yield Difference(wrong, shlex.join(["ovs-vsctl", *command]), change, [command])


def _setting(bridge: Bridge, wrong: str | None, change: str, setting: str) -> Difference:
    mend = shlex.join(["ovs-vsctl", "set", "Bridge", bridge.record["name"], setting])
    return Difference(wrong, mend, change, [("set", "Bridge", bridge.record["_uuid"], setting)])
