"""The options that `lab` and `drill` share, and the lab that they describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from controller_app.cli import options as opt
from controller_app.cli.output import tell
from controller_app.control.state.options import Options
from controller_app.errors import InputError, check_choice
from controller_app.routing.settings import Settings

if TYPE_CHECKING:
    from mininet_topos.page.presenter import Presenter
    from mininet_topos.topologies.spec import LabSpec

LabTopology = Annotated[
    str,
    Argument(
        metavar="TOPOLOGY",
        help="A file, a topohub name, a Mininet custom file (FILE.py or FILE.py:NAME,ARG), ring,N, "
        "fattree,K, multihomed,SITES,UPLINKS, conduit, domains, or Mininet's single, linear, tree "
        "or torus.",
    ),
]


def _option(*name: str, **more: Any) -> Any:
    return Option(*name, rich_help_panel="The lab", **more)


HttpPort = Annotated[
    int | None,
    _option(min=0, max=65535, metavar="PORT", help="The API's port on this machine's loopback."),
]


@opt.group
@dataclass(frozen=True)
class LabOptions:
    """How the network is built, and what controls it."""

    controller: Annotated[
        str | None, _option(metavar="COMMAND", help="Run this controller in place of Fatewise.")
    ] = None
    hide_risks: Annotated[
        bool, _option("--hide-risks", help="Do not tell the controller of the file's risks.")
    ] = False
    flat: Annotated[
        bool, _option("--flat", help="One controller, though the topology has domains.")
    ] = False
    mtu: Annotated[
        int,
        _option(
            min=1500,
            max=9000,
            metavar="N",
            help="Of the links between switches. With VLANs, at least 1504.",
        ),
    ] = 1500
    bfd: Annotated[
        int | None, _option(min=10, max=10_000, metavar="MS", help="Run BFD on every link.")
    ] = None
    openflow: Annotated[
        str | None, _option(metavar="1.3|1.5", help="The one version that the switches offer.")
    ] = None
    separate_switches: Annotated[
        bool, _option("--separate-switches", help="Give each switch an Open vSwitch of its own.")
    ] = False
    http_port: HttpPort = None
    state: Annotated[
        Path | None, _option(metavar="DIR", help="Keep the controller's state here afterwards.")
    ] = None
    framework: opt.Framework = opt.USUAL_FRAMEWORK

    def load(self, topology: str) -> "LabSpec":
        from mininet_topos.topologies.sources import load_spec

        if self.openflow is not None:
            check_choice("openflow", self.openflow, ("1.3", "1.5"))
        check_choice("framework", self.framework, opt.FRAMEWORKS)
        spec = load_spec(topology)
        spec = spec.flat() if self.flat or self.controller is not None else spec
        return spec.hiding_risks() if self.hide_risks else spec

    @contextmanager
    def running(
        self, spec: "LabSpec", settings: Settings, options: Options, served: bool = True
    ) -> Iterator["Presenter"]:
        """This moves the process into the lab's namespaces. `served` gives it an address."""
        from mininet_topos.emulation import isolation
        from mininet_topos.emulation.lab import RunningLab
        from mininet_topos.page.presenter import Presenter
        from mininet_topos.page.web_server import WebServer

        arguments = self._arguments(replace(options, settings=settings))
        command = self._command(arguments)
        ports = [self.http_port, *[None] * (len(spec.domains) - 1)]
        served = not command and (served or self.http_port is not None)
        servers = [WebServer(port, number) for number, port in enumerate(ports) if served]
        isolation.enter()
        how = self.mtu, self.bfd, self.openflow, self.state, self.separate_switches
        with RunningLab(spec, arguments, *how, command) as lab:
            tell(f"{spec.topology.name}: {lab.description}.")
            lab.start_controller()
            presenter = Presenter(lab)
            for domain, server in zip(lab.controllers, servers, strict=False):
                server.start(presenter)
                for problem in lab.controllers[domain].get("status")["problems"]:
                    tell(f"problem: {problem}")
                whose = f"Domain {domain}'s" if domain else "The"
                tell(f"{whose} dashboard is at {server.url}")
                tell(f"  and with the lab's controls at {server.url_with_controls}")
            ask = servers and f" From another terminal: fatewise status --http {servers[0].address}"
            tell(f"Ready.{ask or ''}")
            yield presenter

    def _arguments(self, options: Options) -> list[str]:
        return [*opt.as_arguments(options), f"--framework={self.framework}"]

    def _command(self, arguments: list[str]) -> list[str]:
        from mininet_topos.emulation.controller import parse_command

        if self.controller is None:
            return []
        given = set(arguments).difference(LabOptions()._arguments(Options()))
        given |= {"--state"} if self.state else set()
        if given:
            option = min(given).partition("=")[0]
            raise InputError(f"{option} is for Fatewise, and --controller runs another program.")
        return parse_command(self.controller)
