"""All that `fatewise run` was given. Importing this does not choose a framework yet."""

from dataclasses import dataclass
from pathlib import Path

from controller_app.address import Address, Tls
from controller_app.control.state.options import Options


@dataclass(frozen=True, kw_only=True)
class Startup:
    """What only a restart can change. Each field is the option of the same name."""

    state: Path
    listen: Address
    http: Address
    framework: str
    tls: Tls | None
    etcd: tuple[Address, ...]
    etcd_tls: Tls | None
    domain: str | None


@dataclass(frozen=True)
class Config:
    options: Options
    startup: Startup
    token: str | None
