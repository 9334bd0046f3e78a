"""What a tick and the installer tell each other, and what is known of each connected switch."""

from collections.abc import Mapping, Set
from typing import NamedTuple

from controller_app.network.wiring import Cable
from controller_app.pipeline.fabric import Departure, Fabric, Withdrawal
from controller_app.pipeline.foreign_flows import ForeignFlow
from controller_app.pipeline.rules import Group, Tables
from controller_app.pipeline.safety_net import NetIntent


class Wanted(NamedTuple):
    """What a tick wants of the installer."""

    fabric: Fabric
    #: None until one is worked out. Till then the switches keep the net that they have.
    net: NetIntent | None
    #: False while new rules would remove paths that are in use. Tables are still read.
    may_install: bool
    #: The switches whose refusals may be forgotten: their retry is past, and no paths are pending.
    recovered: Set[int]
    down: Set[Cable]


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


class SwitchRules(NamedTuple):
    """What one switch has, between two updates."""

    paths: Tables
    net: Tables
    group_ids: Mapping[Group, int]
    #: How many there are in all, and how many are of old paths and still to be removed.
    flows: int
    groups: int
    stale: int
    foreign: tuple[ForeignFlow, ...] = ()
    #: By table, how many flows of hosts it has no room for.
    left_out: Mapping[int, int] = {}


class Owed(NamedTuple):
    """The answers that the update under way is waiting for."""

    revision: int
    since: float
    dpids: Set[int]


class InstallReport(NamedTuple):
    """How far the switches have come. Switches are given by dpid."""

    #: The latest that all switches in service have confirmed.
    confirmed: Fabric | None = None
    owed: Owed | None = None
    #: The net that frames enter, and whether all switches have it whole and no other.
    net_in_force: NetIntent | None = None
    net_is_whole: bool = False
    #: What is wrong with a switch, such as "does not answer".
    troubles: Mapping[int, str] = {}
    #: Those of them that get no new paths until they answer, or their next try is due.
    set_aside: Set[int] = frozenset()
    #: Old paths that a switch which is not in service may still send on.
    kept: Set[Departure] = frozenset()
    rules: Mapping[int, SwitchRules] = {}

    # The rest has happened since the last report.
    #: The rules that were read from switches of which nothing was known.
    found: Mapping[int, SwitchRules] = {}
    #: The switches whose rules had been changed by others.
    mended: Set[int] = frozenset()
    #: The switches that have confirmed `confirmed`, if that was just now.
    confirmed_by: Set[int] | None = None
    withdrawal: Withdrawal | None = None
    #: The switches that have no room for the net beside their paths.
    full: Set[int] = frozenset()

    @property
    def has_news(self) -> bool:
        return bool(self.found or self.withdrawal or self.full) or self.confirmed_by is not None
