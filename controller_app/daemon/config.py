"""All that the controller was given. Importing this does not choose a framework yet."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from controller_app.address import Address, Login, Tls
from controller_app.control.state.options import Options


@dataclass(frozen=True, kw_only=True)
class Startup:
    """What only a restart can change. Each field is the option of the same name."""

    state: Path
    listen: Address
    http: Address
    apps: tuple[str, ...]
    app_http: Address
    framework: str
    tls: Tls | None
    etcd: tuple[Address, ...]
    etcd_tls: Tls | None
    etcd_user: Login | None
    domain: str | None
    #: Under a launcher, which by default listens on OpenFlow's former port too.
    also_listen: tuple[Address, ...] = ()


class OptionNames(NamedTuple):
    """What the user would change, for an error's advice. It depends on the launcher."""

    listen: str = "--listen"
    http: str = "--http"
    app_http: str = "--app-http"


@dataclass(frozen=True)
class Config:
    """The options, the addresses and the API's token."""

    options: Options
    startup: Startup
    token: str | None
