"""What the daemon knows of a switch, and the controller does not."""

from typing import NamedTuple


class SwitchFacts(NamedTuple):
    """What a connected switch can do, and how it has behaved."""

    openflow: str
    #: Whether its select groups are sure to hash UDP ports too.
    spreads_udp: bool
    bundles: bool
    meters: bool
    #: The OpenFlow errors that it has sent on this connection.
    errors: int = 0
    #: For a bridge of Open vSwitch, the address that it connects from.
    ovs_host: str | None = None
