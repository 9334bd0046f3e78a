"""Living in a launcher's process: its options, its listener, and the other apps."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller_app.address import Address, Tls
from controller_app.daemon.config import Config, OptionNames
from controller_app.daemon.launcher import has_web_server
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import framework
from controller_app.openflow.connection import names_of

OPENFLOW_PORT, FORMER_PORT = 6653, 6633
KEEPALIVE_S = 2.0
KEEPALIVES_MISSED = 4

LAUNCHER_OPTIONS = OptionNames(
    "--ofp-tcp-listen-port", "`http` in the file that FATEWISE_CONFIG names", "--wsapi-port"
)

#: Reads the configuration. Takes the options that come before the file's, and those after.
Load = Callable[[Mapping[str, Any], Mapping[str, Any]], Config]

_CONF = framework.connections.CONF

log = logging.getLogger(__name__)


def config_under_launcher(load: Load) -> Config:
    """The configuration. The launcher's options override the file's, and its defaults do not."""
    secure = _CONF.ctl_privkey and _CONF.ctl_cert
    port = _CONF.ofp_ssl_listen_port if secure else _CONF.ofp_tcp_listen_port
    address = Address(_CONF.ofp_listen_host, port or OPENFLOW_PORT)
    listen = {"listen": str(address)}
    chosen = port or _CONF.get_location("ofp_listen_host").location.is_user_controlled
    config = load({"framework": framework.NAME, **(listen if chosen else {})}, listen)
    startup = config.startup
    if startup.listen == address and not port:
        startup = replace(startup, also_listen=(address._replace(port=FORMER_PORT),))
    if secure:
        files = _CONF.ca_certs, _CONF.ctl_cert, _CONF.ctl_privkey
        startup = replace(startup, tls=Tls(*(Path(file) if file else None for file in files)))
    if left_out := " ".join(name for name in startup.apps if name not in _apps()):
        log.warning("a launcher runs only the apps on its command line. Add there: %s", left_out)
    return replace(config, startup=startup)


def check_other_apps(config: Config, contexts: dict[str, Any], names: OptionNames) -> None:
    if framework.hub.HUB_TYPE != "eventlet":
        raise FatewiseError("Fatewise needs the eventlet hub. Set OSKEN_HUB_TYPE=eventlet.")
    shared = set(framework.PROTOCOLS)
    for name, app in _apps().items():
        if not (left := shared & set(app.OFP_VERSIONS or shared)):
            theirs, ours = (" or ".join(names_of(v)) for v in (app.OFP_VERSIONS, shared))
            raise InputError(f"{name} speaks OpenFlow {theirs}, and the apps before it {ours}.")
        shared = left
    if has_web_server(contexts) and 0 != config.startup.http.port == _CONF.wsapi_port:
        hosts = {_CONF.wsapi_host, config.startup.http.host}
        if len(hosts) == 1 or hosts & {"0.0.0.0", "::", "", "localhost"}:
            users = " and ".join(n for n, app in _apps().items() if "wsgi" in app._CONTEXTS)
            raise InputError(
                f"two web servers want port {_CONF.wsapi_port}: Fatewise's, and that of "
                f"{users or 'another app'}. Change {names.app_http} or {names.http}."
            )


def take_connections(serve: Callable[[Any, Any], None]) -> None:
    """Turn off the framework's listener, which would silently share its port with a rival."""
    framework.connections.OpenFlowController.server_loop = lambda *_: None
    framework.connections.datapath_connection_factory = serve  # for the switches that it calls
    _CONF.set_default("echo_request_interval", KEEPALIVE_S)
    _CONF.set_default("maximum_unreplied_echo_requests", KEEPALIVES_MISSED)
    _CONF.set_default("socket_timeout", KEEPALIVE_S * (KEEPALIVES_MISSED + 1))


def _apps() -> dict[str, Any]:
    return dict(framework.app_manager.AppManager.get_instance().applications_cls)
