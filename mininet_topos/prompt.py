"""Mininet's prompt, with the lab's commands added."""

import shlex
import subprocess
from collections.abc import Callable
from functools import partial
from typing import Any

from mininet.cli import CLI

from controller_app.errors import FatewiseError
from mininet_topos.actions import COMMANDS, Journal, parse_action

HINT = (
    "Besides Mininet's commands: "
    f"{', '.join(COMMANDS)}, loss, names, log, domain; "
    "and status, paths, domains, reserve, drain and history. Try `help cut`."
)


class Prompt(CLI):
    """The `mininet>` prompt of a lab."""

    readlineInited = True  # or Mininet would leave a history file in root's home

    def __init__(
        self, journal: Journal, show_losses: Callable[[list[dict[str, Any]]], None]
    ) -> None:
        self._journal, self._lab, self._show_losses = journal, journal.lab, show_losses
        self._controller = self._lab.controller
        for verb, command in COMMANDS.items():
            setattr(self, f"do_{verb}", partial(self._perform, verb))
            setattr(self, f"help_{verb}", partial(print, f"{verb} {command.usage}\n{command.help}"))
            setattr(self, f"complete_{verb}", self._complete)
        super().__init__(self._lab.net)

    def get_names(self) -> list[str]:
        return dir(self)

    def do_loss(self, _: str) -> None:
        """Show what each stream of `traffic` lost after each command."""
        self._show_losses(self._journal.losses())

    def do_names(self, _: str) -> None:
        """List the switches with their bridges and hosts, then the links and the risk groups."""
        spec = self._lab.spec
        for switch in spec.topology.switches:
            hosts = " ".join(host for host, at in spec.hosts.items() if at == switch)
            print(f"switch {switch}: {spec.bridge(switch)} {hosts}")
        for link in spec.topology.links:
            print(f"link {link}: {' '.join(spec.interfaces(link).values())}")
        for risk, links in spec.topology.risk_groups.items():
            print(f"risk {risk}: {', '.join(sorted(links))}")

    def do_domain(self, name: str) -> None:
        """Choose the domain whose controller `status`, `log` and the like are about."""
        try:
            self._controller = self._lab.controllers[self._lab.spec.domain(name.strip())]
        except FatewiseError as error:
            print(error)

    def do_domains(self, line: str) -> None:
        """Run `fatewise domains`."""
        self._fatewise("domains", line)

    def do_status(self, line: str) -> None:
        """Run `fatewise status`."""
        self._fatewise("status", line)

    def do_paths(self, line: str) -> None:
        """Run `fatewise paths`, as in: paths --between s1 s2"""
        self._fatewise("paths", line)

    def do_reserve(self, line: str) -> None:
        """Run `fatewise reserve`, as in: reserve h1 h2 5 --protection full"""
        addresses = {host.name: host.IP() for host in self._lab.net.hosts}
        self._fatewise("reserve", " ".join(addresses.get(word, word) for word in line.split()))

    def do_drain(self, line: str) -> None:
        """Run `fatewise drain`, as in: drain s1-s2 --undo"""
        self._fatewise("drain", line)

    def do_history(self, line: str) -> None:
        """Run `fatewise history`."""
        self._fatewise("history", line)

    def do_log(self, _: str) -> None:
        """Show the end of the controller's log."""
        print(*self._controller.log.read_text().splitlines()[-40:], sep="\n")

    def _perform(self, verb: str, line: str) -> None:
        try:
            self._journal.perform(parse_action(f"{verb} {line}", self._lab.spec))
        except FatewiseError as error:
            print(error)

    def _complete(self, text: str, *_: object) -> list[str]:
        topology = self._lab.spec.topology
        return [
            n for n in (*topology.risks, *topology.switches, *topology.links) if n.startswith(text)
        ]

    def _fatewise(self, command: str, line: str) -> None:
        if not self._controller.process:
            print("The controller is not running. To start it: controller start")
            return
        try:
            words = command, f"--http={self._controller.client.address}", *shlex.split(line)
            subprocess.run([*self._controller.command, *words], check=False)
        except ValueError:
            print("a quotation mark is not closed.")
