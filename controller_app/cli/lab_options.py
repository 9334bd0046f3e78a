"""The options that `lab` and `drill` share, and the lab that they describe."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from controller_app.cli import options as opt
from controller_app.cli.output import tell
from controller_app.control.state.options import Options
from controller_app.errors import InputError, check_choice
from controller_app.formats.options import LogFormat
from controller_app.routing.settings import Settings

if TYPE_CHECKING:
    from mininet_topos.emulation.lab import RunningLab
    from mininet_topos.page.presenter import Presenter
    from mininet_topos.topologies.spec import LabSpec

LabTopology = Annotated[
    str,
    Argument(
        metavar="TOPOLOGY",
        help="A file, a topohub name, a Mininet file (FILE.py or FILE.py:NAME,ARG), ring,N, "
        "fattree,K, multihomed,SITES,UPLINKS, conduit, domains, or Mininet's single, linear, tree "
        "or torus.",
    ),
]


def _option(*name: str, **more: Any) -> Any:
    return Option(*name, rich_help_panel="The lab", **more)


HttpPort = Annotated[
    int | None,
    _option(
        min=0,
        max=65535,
        metavar="PORT",
        help="The API's, on loopback. Further domains take the next.",
    ),
]


def _announce(lab: "RunningLab") -> None:
    tell(f"{lab.spec.topology.name}: {lab.description}.")
    if why := lab.why_no_host_has_a_way():
        logging.warning("%s", why)


@opt.group
@dataclass(frozen=True)
class LabOptions:
    """How the network is built, and what controls it."""

    controller: Annotated[
        str | None,
        _option(
            metavar="COMMAND", help="In place of Fatewise: a Ryu app's file, a command, or rstp."
        ),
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

    def load(self, topology: str, form: LogFormat) -> "LabSpec":
        from mininet_topos.topologies.sources import load_spec

        if self.openflow is not None:
            check_choice("openflow", self.openflow, ("1.3", "1.5"))
        check_choice("framework", self.framework, opt.FRAMEWORKS)
        return load_spec(topology, form)

    def applied_to(self, spec: "LabSpec") -> "LabSpec":
        spec = spec.flat() if self.flat or self.controller is not None else spec
        return spec.hiding_risks() if self.hide_risks else spec

    @contextmanager
    def running(
        self,
        spec: "LabSpec",
        settings: Settings,
        options: Options,
        served: bool = True,
        built: Callable[["RunningLab"], object] = _announce,
    ) -> Iterator["Presenter"]:
        """This moves the process into the lab's namespaces. `served` gives it an address.

        `built` is called before the controller starts.
        """
        from mininet_topos.emulation import isolation
        from mininet_topos.emulation.lab import RunningLab
        from mininet_topos.page.presenter import Presenter
        from mininet_topos.page.web_server import WebServer

        arguments, command = self._arguments(settings, options), self.command(settings, options)
        served = not command and (served or self.http_port is not None)
        servers = [WebServer(self.http_port, n) for n in range(len(spec.controlled)) if served]
        isolation.enter()
        how = self.mtu, self.bfd, self.openflow, self.state, self.separate_switches
        with RunningLab(spec, arguments, *how, command) as lab:
            built(lab)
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
            if servers or built is _announce:
                tell(f"Ready.{ask or ''}")
            yield presenter

    def command(
        self, settings: Settings, options: Options, option: str = "--controller"
    ) -> Sequence[str]:
        """That of the controller which takes Fatewise's place, if any does."""
        from mininet_topos.emulation.controller import parse_command
        from mininet_topos.emulation.spanning_tree import RSTP

        if self.controller is None:
            return ()
        usual = LabOptions()._arguments(Settings(), Options())
        given = set(self._arguments(settings, options)).difference(usual)
        given |= {"--state"} if self.state else set()
        if given:
            flag = min(given).partition("=")[0]
            raise InputError(f"{flag} is for Fatewise, and --controller runs another program.")
        if self.controller == "rstp":
            return RSTP
        return parse_command(self.controller, opt.framework_of, option)

    def _arguments(self, settings: Settings, options: Options) -> list[str]:
        return [
            *opt.as_arguments(replace(options, settings=settings)),
            f"--framework={self.framework}",
        ]
