"""A request for bandwidth, as the API, the configuration and the command line take it."""

import re
from ipaddress import ip_address
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

PROTOCOLS = {"tcp": 6, "udp": 17, "sctp": 132}
MAX_MBPS = 400_000
#: A smaller burst would pass no full frame.
LEAST_BURST_KB, MAX_BURST_KB = 2, 500_000
#: By default a meter lets this much time at its rate through at once, and two full frames more.
BURST_S, _FRAMES_KBIT = 0.1, 26
#: TCP that empties the bucket loses a whole window, and is silent until its timeout of over 0.2 s.
#: The bucket must save up all of that, and hold a packet that is not yet segmented.
#: To measure what a sender gets, type `reserve h1 h2 20 --protocol tcp` in `fatewise lab ring,2`,
#: then `h2 iperf -s &` and `h1 iperf -c h2 -t 10 -i 2`.
TCP_BURST_S, _UNSEGMENTED_KBIT = 0.25, 525

Protection = Literal["full", "double", "single", "none"]


def is_mac(address: str) -> bool:
    return bool(re.fullmatch(r"([0-9a-f]{2}:){5}[0-9a-f]{2}", address))


def _address(text: str) -> str:
    text = text.strip().lower()
    try:
        return text if is_mac(text) else str(ip_address(text.partition("%")[0]))
    except ValueError:
        raise ValueError("expected a host's IP or MAC address") from None


def _protocol(value: object) -> object:
    by_number = {str(number): name for name, number in PROTOCOLS.items()}
    return by_number.get(str(value), value.lower() if isinstance(value, str) else value)


def _not_a_flag(value: object) -> object:
    return str(value) if isinstance(value, bool) else value


Address = Annotated[str, AfterValidator(_address)]
Mbps = Annotated[float, BeforeValidator(_not_a_flag), Field(ge=0.001, le=MAX_MBPS)]
BurstKb = Annotated[float, Field(ge=LEAST_BURST_KB, le=MAX_BURST_KB)]


class Request(BaseModel):
    """It is one-way, and `port` is the target's."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    source: Address
    target: Address
    protocol: Annotated[Literal["tcp", "udp", "sctp"] | None, BeforeValidator(_protocol)] = None
    port: Annotated[Annotated[int, Field(ge=1, le=65535)] | None, BeforeValidator(_not_a_flag)] = (
        None
    )
    mbps: Mbps
    protection: Protection = "single"
    #: Only this VLAN's frames. It must be given where the addresses are in several.
    vlan: Annotated[Annotated[int, Field(ge=1, le=4094)] | None, BeforeValidator(_not_a_flag)] = (
        None
    )
    #: What the meter lets pass at once. By default that follows from the rate and the protocol.
    burst_kb: Annotated[BurstKb | None, BeforeValidator(_not_a_flag)] = None

    @model_validator(mode="after")
    def _consistent(self) -> "Request":
        if self.port and not self.protocol:
            raise ValueError("a port needs a protocol")
        if self.source == self.target:
            raise ValueError("the source and the target are the same")
        return self

    @property
    def kbps(self) -> int:
        return round(1000 * self.mbps)

    @property
    def burst_kbit(self) -> int:
        """A burst fills the queues that others share, so only what may be TCP gets a large one."""
        if self.burst_kb:
            return round(8 * self.burst_kb)
        if self.protocol in (None, "tcp"):
            return round(max(self.kbps * TCP_BURST_S, _UNSEGMENTED_KBIT)) + _FRAMES_KBIT
        return round(self.kbps * BURST_S) + _FRAMES_KBIT
