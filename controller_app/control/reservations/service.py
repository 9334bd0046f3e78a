"""Whether reservations get their service, or other traffic crowds them out.

A reservation has priority only at ports with a queue. Its other hops are *exposed*: the splits keep
other traffic off them, and where they cannot, the reservation is shown as degraded.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import replace

from controller_app.control.monitor.link_state import LinkStates, Monitor
from controller_app.control.monitor.meters import Metered, Meters
from controller_app.control.state.reservation import Reservation
from controller_app.errors import some
from controller_app.network.vlans import PortVlans
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.meters import flood_meter

log = logging.getLogger(__name__)


class Service:
    """Follows the paths that reservations are on, and has their meters read."""

    def __init__(self, monitor: Monitor) -> None:
        #: The ids of the reservations that each exposed hop carries.
        self.exposed: Mapping[Hop, list[str]] = {}
        self.meters = Meters(monitor.measurements)
        self._monitor = monitor
        self._followed: object = None
        #: By id, why.
        self._crowded: dict[str, str] = {}

    def tick(
        self,
        reservations: Mapping[str, Reservation],
        queued: Set[Port],
        vlans: Mapping[Port, PortVlans] | None,
        states: LinkStates,
        now: float,
    ) -> None:
        if (followed := (reservations, queued, vlans, states)) != self._followed:
            trunks = [port for port, its in (vlans or {}).items() if its.tagged]
            self._followed = followed
            self._follow(reservations, queued, trunks, states)
        crowded = dict(self._crowded_out(states, now))
        for id_ in sorted(crowded.keys() - self._crowded.keys()):
            log.warning("reservation %s is degraded: %s", id_, crowded[id_])
        for id_ in sorted((self._crowded.keys() - crowded.keys()) & reservations.keys()):
            log.info("reservation %s is %s", id_, reservations[id_].state)
        self._crowded = crowded

    def marked(self, reservations: Mapping[str, Reservation]) -> Mapping[str, Reservation]:
        """The same, with those that are crowded out as degraded."""
        crowded = {
            id_: replace(found, trouble=f"{why}. Also, {found.trouble}" if found.trouble else why)
            for id_, why in self._crowded.items()
            if (found := reservations.get(id_))
        }
        return {**reservations, **crowded} if crowded else reservations

    def _follow(
        self,
        reservations: Mapping[str, Reservation],
        queued: Set[Port],
        trunks: list[Port],
        states: LinkStates,
    ) -> None:
        dead = (states.named.cable_of[link] for link in states.down - states.lossy)
        down = {hop for cable in dead for hop in cable.hops}
        exposed = defaultdict[Hop, list[str]](list)
        watched = defaultdict[int, dict[int, tuple[Hop, ...]]](dict)
        hops = [hop for cable in states.named.link_of for hop in cable.hops] if trunks else []
        for dpid, number in trunks:
            watched[dpid][flood_meter(number)] = tuple(h for h in hops if h.leaves.dpid == dpid)
        with_trunks = {*watched}
        for found in reservations.values():
            if found.tunnel:
                way = next((p.hops for p in found.tunnel.paths if down.isdisjoint(p.hops)), ())
                watched[found.ingress][found.meter] = way[: found.ingress in with_trunks]
                for hop in (hop for hop in way if hop.leaves not in queued):
                    exposed[hop].append(found.id)
        self.exposed = dict(exposed)
        self.meters.watch(dict(watched))

    def _crowded_out(self, states: LinkStates, now: float) -> Iterator[tuple[str, str]]:
        """Each reservation that has a congested hop with no queue, and that in words."""
        measured, named = self._monitor.measurements.of, states.named
        full = {h for h in self.exposed if h in measured and measured[h].congestion.is_current(now)}
        hops_of = defaultdict[str, list[Hop]](list)
        for hop in sorted(full and full - self._monitor.faulty_hops(now)):
            for id_ in self.exposed[hop]:
                hops_of[id_].append(hop)
        for id_, hops in hops_of.items():
            links = some([named.name_of_part(hop.cable) for hop in hops])
            ports = some([named.name_of_port(hop.leaves) for hop in hops])
            why = f"it is not getting its service, since other traffic fills {links}"
            yield id_, f"{why}. A queue at {ports} would give it that"


def metered_of(found: Reservation, read: Mapping[int, Mapping[int, Metered]]) -> Metered | None:
    return read.get(found.ingress, {}).get(found.meter) if found.tunnel else None
