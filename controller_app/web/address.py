"""HOST:PORT, as the options give it."""

from typing import NamedTuple

from controller_app.errors import InputError

DEFAULT_HTTP = "127.0.0.1:8080"
DEFAULT_OPENFLOW = "127.0.0.1:6653"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str, option: str) -> "Address":
        """A port alone means loopback."""
        host, _, port = text.removeprefix("http://").rstrip("/").rpartition(":")
        if not (port.isdecimal() and len(port) <= 5 and int(port) < 65536):
            raise InputError(f'{option} takes HOST:PORT, such as {DEFAULT_HTTP}, not "{text}".')
        return cls(host.strip("[]") or "127.0.0.1", int(port))
