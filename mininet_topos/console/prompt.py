"""Mininet's prompt, with the lab's commands added."""

import re
import shlex
import subprocess
from collections.abc import Callable
from functools import partial
from typing import Any

from mininet.cli import CLI

from controller_app.errors import FatewiseError, InputError
from mininet_topos.console.actions import COMMANDS, Journal, checked_action, split
from mininet_topos.console.iperf import iperf

HINT = (
    "Besides Mininet's commands: "
    f"{', '.join(COMMANDS)}, loss, names, log, domain; "
    "and status, paths, trace, domains, reserve, drain and history. Try `help cut`."
)
_BEFORE_COMMENT = re.compile(r"""(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^#])*""")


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

    def precmd(self, line: str) -> str:
        """Drops a comment. Mininet's own would also cut a quoted name at its #."""
        return str(_BEFORE_COMMENT.findall(line)[0])

    def onecmd(self, line: str) -> Any:
        try:
            return super().onecmd(line)
        except FatewiseError as error:
            print(error)

    def do_link(self, line: str) -> None:
        """Cut or restore the links between two nodes. Usage: link A B up|down"""
        *ends, state = split(line) or [""]
        spec = self._lab.spec
        own = [k for k in spec.host_links if spec.interfaces(k).keys() == {*ends}]
        if own and state in ("up", "down"):
            self._perform("restore" if state == "up" else "cut", shlex.join(own))
        elif len(ends) != 2 or state not in ("up", "down") or spec.hosts.keys() & ends:
            super().do_link(line)
        elif links := frozenset.intersection(
            *(spec.topology.links_at[spec.switch(e)] for e in ends)
        ):
            self._perform("restore" if state == "up" else "cut", shlex.join(sorted(links)))
        else:
            print(f"No link joins {' and '.join(ends)}.")

    def do_switch(self, line: str) -> None:
        """Cut or restore a switch. Usage: switch NAME start|stop"""
        *names, verb = split(line) or [""]
        if len(names) != 1 or verb not in ("start", "stop"):
            raise InputError("expected: switch NAME start|stop")
        switch = self._lab.spec.switch(names[0])
        self._perform("restore" if verb == "start" else "cut", shlex.quote(switch))

    def do_iperf(self, line: str) -> None:
        """Measure TCP's rate for five seconds. Usage: iperf [FROM TO]"""
        self._iperf(split(line))

    def do_iperfudp(self, line: str) -> None:
        """Send UDP for five seconds. Usage: iperfudp [RATE FROM TO], as in: iperfudp 10M h1 h2"""
        rate, *names = split(line) or ["10M"]
        self._iperf(names, rate)

    def do_loss(self, _: str) -> None:
        """Show what each stream of `traffic` lost after each command."""
        self._show_losses(self._journal.losses())

    def do_names(self, _: str) -> None:
        """List the switches with their bridges and hosts, then the links and the risk groups."""
        spec = self._lab.spec
        for switch in spec.topology.switches:
            hosts = " ".join(
                spec.described(host) for host, at in spec.hosts.items() if at == switch
            )
            print(f"switch {switch}: {spec.bridge(switch)} {hosts}")
        for link in spec.topology.links:
            print(f"link {link}: {' '.join(spec.interfaces(link).values())}")
        for risk, links in spec.topology.risk_groups.items():
            print(f"risk {risk}: {', '.join(sorted(links))}")

    def do_domain(self, name: str) -> None:
        """Choose the domain whose controller `status`, `log` and the like are about."""
        self._controller = self._lab.controllers[self._lab.spec.domain(" ".join(split(name)))]

    def do_domains(self, line: str) -> None:
        """Run `fatewise domains`."""
        self._fatewise("domains", *split(line))

    def do_status(self, line: str) -> None:
        """Run `fatewise status`."""
        self._fatewise("status", *split(line))

    def do_paths(self, line: str) -> None:
        """Run `fatewise paths`, for all pairs or for two hosts or switches: paths h1 h2"""
        words = [word for word in split(line) if word != "--between"]
        flags = [word for word in words if word.startswith("--")]
        ends = [self._lab.spec.switch(word) for word in words if word not in flags]
        self._fatewise("paths", *flags, *["--between", *ends] if ends else ())

    def do_reserve(self, line: str) -> None:
        """Run `fatewise reserve`, as in: reserve h1 h2 5 --protection full"""
        self._fatewise("reserve", *self._with_addresses(line))

    def do_trace(self, line: str) -> None:
        """Run `fatewise trace`, as in: trace h1 h2 --fail s1-s2"""
        self._fatewise("trace", *self._with_addresses(line))

    def do_drain(self, line: str) -> None:
        """Run `fatewise drain`, as in: drain s1-s2 --undo"""
        self._fatewise("drain", *split(line))

    def do_history(self, line: str) -> None:
        """Run `fatewise history`."""
        self._fatewise("history", *split(line))

    def do_log(self, _: str) -> None:
        """Show the end of the controller's log."""
        print(*self._controller.log.read_text(errors="replace").splitlines()[-40:], sep="\n")

    def _perform(self, verb: str, line: str) -> None:
        if said := self._journal.perform(checked_action([verb, *split(line)], self._lab.spec)):
            print(said)

    def _with_addresses(self, line: str) -> list[str]:
        addresses = {host.name: host.IP() for host in self._lab.net.hosts if host.IP()}
        return [addresses.get(word, word) for word in split(line)]

    def _iperf(self, names: list[str], udp_rate: str | None = None) -> None:
        everyone = [*self._lab.spec.hosts]
        if len(names := names or everyone[:1] + everyone[-1:]) != 2:
            raise InputError("expected two hosts.")
        print(f"*** Iperf: testing {'UDP' if udp_rate else 'TCP'} from {names[0]} to {names[1]}")
        print(f"*** Results: {iperf([*map(self._lab.host, names)], udp_rate)}")

    def _complete(self, text: str, *_: object) -> list[str]:
        topology = self._lab.spec.topology
        return [
            n for n in (*topology.risks, *topology.switches, *topology.links) if n.startswith(text)
        ]

    def _fatewise(self, command: str, *words: str) -> None:
        controller = self._controller
        if not controller.running:
            raise FatewiseError("The controller is not running. To start it: controller start")
        controller.get("status")  # which another controller refuses
        where = f"--http={controller.client.address}"
        subprocess.run([*controller.command, command, where, *words], check=False)
