"""The options of the controller, from the command line and from a file."""

import inspect
import logging
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from platformdirs import user_state_path
from typer import Option

from controller_app.address import DEFAULT_HTTP, DEFAULT_OPENFLOW, Address, Login, Tls
from controller_app.cli import options as opt
from controller_app.control.state.options import Options
from controller_app.daemon.config import Config, Startup
from controller_app.errors import InputError, check_choice, did_you_mean
from controller_app.formats.config import read_config
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.formats.text import read_text
from controller_app.formats.topology.detect import load_topology
from controller_app.network.names import clean_name
from controller_app.routing.settings import Settings
from controller_app.web.client import TOKEN_VARIABLE

MAX_DOMAIN_NAME = 64
SHORTEST_TOKEN = 16
PASSWORD_VARIABLE = "FATEWISE_ETCD_PASSWORD"
_TRUST = "TLS and standbys"


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text, rich_help_panel=_TRUST)


def _config(
    *,
    listen: Annotated[str, Option(metavar="HOST:PORT", help="For switches.")] = DEFAULT_OPENFLOW,
    http: Annotated[str, Option(metavar="HOST:PORT", help="For the API.")] = DEFAULT_HTTP,
    state: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the history and paths.", show_default="your state folder"),
    ] = None,
    topology: Annotated[
        str | None, Option(metavar="FILE", help="Names, latencies and risks, matched by dpid.")
    ] = None,
    history: opt.History = None,
    settings: Settings,
    log_format: LogFormat,
    options: Options,
    app: opt.Apps = None,
    app_http: Annotated[
        str, opt.of_apps("HOST:PORT", "For the web server of other apps, such as ofctl_rest.")
    ] = DEFAULT_HTTP,
    framework: opt.Framework = opt.USUAL_FRAMEWORK,
    token_file: Annotated[Path | None, _file("Holds the token that the API asks for.")] = None,
    tls_ca: Annotated[Path | None, _file("Accept only switches signed by this authority.")] = None,
    tls_cert: Annotated[Path | None, _file("The certificate to show to switches.")] = None,
    tls_key: Annotated[Path | None, _file("Its key.")] = None,
    etcd: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT,...",
            help="Lead or stand by, with the controllers that use this etcd.",
            rich_help_panel=_TRUST,
        ),
    ] = None,
    etcd_ca: Annotated[Path | None, _file("Use TLS to an etcd signed by this authority.")] = None,
    etcd_cert: Annotated[Path | None, _file("The certificate to show to etcd.")] = None,
    etcd_key: Annotated[Path | None, _file("Its key.")] = None,
    etcd_user: Annotated[
        str | None, Option(metavar="NAME", help="Log in to etcd.", rich_help_panel=_TRUST)
    ] = None,
    etcd_password_file: Annotated[
        Path | None, _file(f"Holds that user's password. Or set {PASSWORD_VARIABLE}.")
    ] = None,
    domain: Annotated[
        str | None, opt.of_domains("NAME", "Serve one domain, among those that use --etcd.")
    ] = None,
    transit: Annotated[bool, opt.of_domains("", "Carry traffic between other domains.")] = True,
) -> Config:
    check_choice("framework", framework, opt.FRAMEWORKS)
    startup = Startup(
        state=state or user_state_path("fatewise"),
        listen=Address.parse(listen, "--listen"),
        http=Address.parse(http, "--http"),
        apps=tuple(app or ()),
        app_http=Address.parse(app_http, "--app-http"),
        framework=framework,
        tls=Tls.of("--tls", tls_ca, tls_cert, tls_key, own_needed=True),
        etcd=_etcd_members(etcd) if etcd else (),
        etcd_tls=Tls.of("--etcd", etcd_ca, etcd_cert, etcd_key, own_needed=False),
        etcd_user=_etcd_login(etcd_user, etcd_password_file),
        domain=None if domain is None else _domain_name(domain),
    )
    if startup.state.is_file():
        raise InputError(f"--state {startup.state}: this is a file, and a folder is wanted.")
    if startup.etcd_tls and not startup.etcd:
        raise InputError("--etcd-ca needs --etcd HOST:PORT.")
    if startup.etcd_user and not startup.etcd:
        raise InputError("--etcd-user needs --etcd HOST:PORT.")
    if startup.domain and not startup.etcd:
        raise InputError(
            "--domain needs --etcd HOST:PORT, through which domains hear of each other."
        )
    if not (transit or startup.domain):
        raise InputError("--no-transit needs --domain NAME.")
    token = _read_token(token_file)
    if not (token or startup.http.is_loopback):
        raise InputError(
            f"--http {startup.http}: beyond loopback the API needs a token. "
            "Give --token-file, or set FATEWISE_TOKEN."
        )
    network = load_topology(topology, log_format) if topology else None
    if network and network.domains and startup.domain not in (None, *network.domains):
        hint = did_you_mean(startup.domain or "", network.domains)
        raise InputError(f'--domain: no switch of {network.name} is in "{startup.domain}".{hint}')
    outages = read_log(history, network, log_format) if history else None
    if outages and outages.window[1] < time.time() - options.window_s:
        logging.warning("%s ends before the --window begins, so it has no effect.", history)
    imported = outages.history(options.stable_after_s) if outages else {}
    given = replace(options, settings=settings, topology=network, history=imported, transit=transit)
    return Config(given, startup, token)


def _read_token(file: Path | None) -> str | None:
    token = (read_text(file, limit_mb=1) if file else os.environ.get(TOKEN_VARIABLE, "")).strip()
    if token and not (len(token) >= SHORTEST_TOKEN and token.isascii() and token.isprintable()):
        raise InputError(
            f"{file or TOKEN_VARIABLE}: a token is one line of at least {SHORTEST_TOKEN} ASCII "
            "characters. Make one with: openssl rand -hex 24"
        )
    return token or None


def _etcd_members(text: str) -> tuple[Address, ...]:
    if "@" in text:  # and so it is not repeated
        raise InputError("--etcd takes no login. Give --etcd-user and --etcd-password-file.")
    if "https://" in text:
        raise InputError("--etcd takes HOST:PORT, with no https://. For TLS, give --etcd-ca.")
    return tuple(Address.parse(member.strip(), "--etcd") for member in text.split(","))


def _etcd_login(user: str | None, file: Path | None) -> Login | None:
    if not user:
        if file:
            raise InputError("--etcd-password-file needs --etcd-user NAME.")
        return None
    wanted = f"a password: give --etcd-password-file, or set {PASSWORD_VARIABLE}."
    if ":" in user:
        raise InputError(f"--etcd-user takes a name alone. For {wanted}")
    text = read_text(file, limit_mb=1) if file else os.environ.get(PASSWORD_VARIABLE, "")
    if not (password := text.rstrip("\n")):
        raise InputError(f"--etcd-user needs {wanted}")
    if "\n" in password:
        raise InputError(f"{file or PASSWORD_VARIABLE}: a password is one line.")
    return Login(user, password)


def _domain_name(text: str) -> str:
    name = clean_name(text)
    if not (name.isprintable() and 0 < len(name) <= MAX_DOMAIN_NAME) or "/" in name:
        raise InputError(
            f'--domain takes a name of 1 to {MAX_DOMAIN_NAME} characters, with no "/".'
        )
    return name


_FLAT = opt.with_groups(_config)
OPTIONS = inspect.signature(_FLAT).parameters


def load_config(
    file: Path | None, given: Mapping[str, Any], defaults: Mapping[str, Any] = {}
) -> Config:
    """What is `given` on the command line comes before the file, and that before the defaults."""
    kinds = {name: option.annotation for name, option in OPTIONS.items()}
    written, reservations = read_config(file, kinds) if file else ({}, ())
    usual = {name: option.default for name, option in OPTIONS.items()}
    usual["framework"] = opt.framework_of({**written, **given}.get("app") or ())
    try:
        found = _FLAT(**{**usual, **defaults, **written, **given})
    except InputError as error:
        named = str(error).split()[0].lstrip("-").rstrip(":").replace("-", "_")
        raise InputError(
            f"{file}: {error}" if named in written.keys() - given else str(error)
        ) from None
    return replace(found, options=replace(found.options, reservations=reservations))


def check_config(file: Path) -> dict[str, Any]:
    """Reads it as `run` would, with the files that it names, and sums it up."""
    config = load_config(file, given={})
    for prefix, tls in (("--tls", config.startup.tls), ("--etcd", config.startup.etcd_tls)):
        if tls:
            tls.check(prefix)
    startup, topology = config.startup, config.options.topology
    return {
        "kind": "configuration",
        **{name: str(getattr(startup, name)) for name in ("listen", "http", "state")},
        "topology": topology and topology.name,
        "reservations": len(config.options.reservations),
    }
