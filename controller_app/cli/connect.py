"""`connect`."""

import sys
from collections.abc import Mapping
from typing import Annotated, Any

from typer import Argument, Exit, Option, confirm

from controller_app.bridges.local_machine import Bridge, read_machine, vsctl
from controller_app.bridges.settings import (
    Difference,
    differences,
    differences_for_vlans,
    target_of,
)
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, tell
from controller_app.errors import FatewiseError, InputError, did_you_mean, some

_CONTROLLER = "The controller's address. Repeat it for a standby. With ssl: before it, TLS is used."


def connect(
    names: Annotated[
        list[str] | None, Argument(metavar="[BRIDGE]...", help="With --check, all by default.")
    ] = None,
    controller: Annotated[list[str] | None, Option(metavar="IP:PORT", help=_CONTROLLER)] = None,
    vlans: Annotated[
        bool, Option("--vlans", help="Also set vlan-limit, and check the MTUs.")
    ] = False,
    check: Annotated[
        bool, Option("--check", help="Change nothing. List what is wrong, and exit with 1 if any.")
    ] = False,
    as_json: opt.AsJson = False,
) -> None:
    """Set up this machine's Open vSwitch bridges for Fatewise, or check them."""
    targets = [*dict.fromkeys(map(target_of, controller or ()))]
    if not (names or check):
        raise InputError("name the bridges to set up, or give --check.")
    machine = read_machine()
    if not machine.bridges:
        raise FatewiseError("Open vSwitch has no bridge. Make one with `ovs-vsctl add-br`.")
    for name in names or ():
        if name not in machine.bridges:
            hint = (
                did_you_mean(name, machine.bridges) or f" It has {some(sorted(machine.bridges))}."
            )
            raise InputError(f'Open vSwitch has no bridge "{name}".{hint}')
        if not (check or targets or machine.bridges[name].controllers):
            raise InputError(f"{name} has no controller. Give one, by --controller.")
    bridges = {name: machine.bridges[name] for name in names or sorted(machine.bridges)}
    found = {
        name: [
            *differences(bridge, targets),
            *(differences_for_vlans(bridge, machine) if vlans else ()),
        ]
        for name, bridge in bridges.items()
    }
    if not check:
        _change(bridges, found)
    reports = [_report(name, each, changed=not check) for name, each in found.items()]
    if as_json:
        print_json({"bridges": reports})
    for report in () if as_json else reports:
        lines = [*report.get("changes", ()), *report["problems"]] or ["it is set up correctly"]
        print("\n".join(f"{report['name']}: {line}" for line in lines))
    if check and any(report["problems"] for report in reports):
        raise Exit(1)


def _change(bridges: Mapping[str, Bridge], found: Mapping[str, list[Difference]]) -> None:
    commands = {name: [c for each in found[name] for c in each.commands] for name in bridges}
    in_use = {name: b.addresses for name, b in bridges.items() if b.addresses and commands[name]}
    for name, addresses in in_use.items():
        tell(
            f"warning: {name} has the address {some(addresses)}. If this machine or the controller "
            "is reached through it, that ends. To go on serving it, add LOCAL to the switch's "
            "host_ports in the topology."
        )
    if in_use and sys.stdin.isatty():
        confirm("Go on?", abort=True, err=True)
    if any(commands.values()):
        vsctl(command for some_commands in commands.values() for command in some_commands)


def _report(name: str, found: list[Difference], changed: bool) -> dict[str, Any]:
    left = [each for each in found if each.wrong and not (changed and each.change)]
    report: dict[str, Any] = {"name": name, "problems": [each.problem for each in left]}
    return report | ({"changes": [each.change for each in found if each.change]} if changed else {})
