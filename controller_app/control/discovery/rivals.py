"""Another controller that has the same switches, and shares no etcd with this one.

Its rules look like those of a dead predecessor. What tells them apart is that its probes keep
coming in over links, where no host can forge them. So a controller that finds rules listens before
its first write. Two that have begun to write at once compare their ranks, which their probes carry.
"""

from collections.abc import Set
from math import inf

from controller_app.control.discovery.frames import UNRANKED, is_lldp, rank_at, rank_in
from controller_app.network.wiring import Port

#: A rival probes each link several times in this time.
LISTEN_S = 1.0
#: The probes that a predecessor had left in a channel do not go on for so long.
LASTING_S = 0.5
#: A rival that has sent none for so long has ended.
ENDED_S = 3.0


class Rivals:
    """Listens for the probes of a controller that outranks this one."""

    def __init__(self, key: bytes, elected: bool) -> None:
        """A leader that was `elected` has its role, and heeds no rival."""
        #: The lower rank is that of the controller which wrote first.
        self.rank = UNRANKED
        #: Where a rival's probes keep coming in.
        self.found: Port | None = None
        self._key, self._elected = key, elected
        self._link_ports: set[Port] = set()
        #: For how long the controller has run since the last such probe, and since the first.
        self._quiet_s, self._heard_s = 0.0, -inf

    @property
    def listening(self) -> bool:
        """Whether the first write has to wait."""
        return self.rank == UNRANKED and bool(self._link_ports) and self._quiet_s < LISTEN_S

    @property
    def has_ended(self) -> bool:
        return self._quiet_s >= ENDED_S

    def note_rules(self, link_ports: Set[Port]) -> None:
        """Rules that were found in a switch have links at these ports."""
        if self.rank == UNRANKED and not self._elected:
            self._quiet_s *= bool(self._link_ports)
            self._link_ports |= link_ports

    def note_installed(self, now: float) -> None:
        if self.rank == UNRANKED:
            self.rank, self._link_ports = rank_at(now, self._key), set()

    def hear(self, port: Port, frame: bytes, on_link: bool = False) -> None:
        """Take a frame that is no probe of ours. Our own cross the port if it is `on_link`."""
        if self._elected or (rank := rank_in(frame)) is None or rank >= self.rank:
            return
        if not is_lldp(frame):  # its sender does not hear its LLDP here, so has not this switch
            self._link_ports.discard(port)
        elif on_link or port in self._link_ports:
            self._link_ports.add(port)
            self._quiet_s, self._heard_s = 0.0, max(self._heard_s, 0.0)
            if self._heard_s >= LASTING_S:
                self.found = self.found or port

    def tick(self, ran_s: float) -> None:
        self._quiet_s += ran_s
        self._heard_s += ran_s
        if self._quiet_s > LISTEN_S and not self.found:
            self._heard_s = -inf
            if self.rank != UNRANKED:
                self._link_ports = set()
