"""The links that reserved traffic would overload in a failure, before any controller steps in."""

from collections.abc import Collection
from dataclasses import dataclass

from controller_app.network.topology import Topology
from controller_app.routing.bandwidth.accounts import Booking, loads_kbps


@dataclass(frozen=True)
class Overload:
    """A direction of a link that would be offered more than its capacity."""

    link: str
    #: The switch at which the overloaded direction starts.
    source: str
    load_mbps: float
    capacity_mbps: float


def overloads(
    topology: Topology, bookings: list[Booking], failed: Collection[str]
) -> list[Overload]:
    """The worst first. A link of unknown capacity is never among them."""
    found = [
        Overload(link, start, kbps / 1000, capacity)
        for (link, start), kbps in loads_kbps(bookings, failed).items()
        if (capacity := topology.links[link].capacity_mbps) and kbps > round(1000 * capacity)
    ]
    return sorted(found, key=lambda each: -each.load_mbps / each.capacity_mbps)
