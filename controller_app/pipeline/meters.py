"""Which meter is whose, and what those ahead of the controller let through."""

from controller_app.pipeline.inner_tags import READ_ANEW
from controller_app.pipeline.rules import METER_IDS, Effect, Meter

#: What a port may send to the controller. Ports of no known kind share one such meter.
PACKET_INS = Meter(rate=50, burst=100, of_packets=True)
#: A hundred ports that come up together get about so many probes.
PROBES = Meter(rate=2000, burst=2000, of_packets=True)
SHARED_METER, RESERVED_METERS = METER_IDS[0], METER_IDS[4096:]
#: A port has one of each. Probes have their own, since in a loop the others are exhausted.
_HOST_METERS, _PROBE_METERS, _FLOOD_METERS = (METER_IDS[at : at + 1365] for at in (1, 1366, 2731))
#: No port has the number 0. Its meter is for the probes at all ports that have no role yet.
SHARED_PROBE_METER = _PROBE_METERS[0]
_LARGEST_BURST = 0xFFFF


def through_meter(meter: int | None, effect: Effect) -> Effect:
    """Unless a frame is read anew, Open vSwitch counts it as sent even if the meter drops it."""
    return effect._replace(actions=(READ_ANEW, *effect.actions), meter=meter) if meter else effect


def host_meter(port: int) -> int:
    return _HOST_METERS[port % len(_HOST_METERS)]


def probe_meter(port: int) -> int:
    return _PROBE_METERS[port % len(_PROBE_METERS)]


def flood_meter(port: int) -> int:
    return _FLOOD_METERS[port % len(_FLOOD_METERS)]


def new_hosts(hosts_per_port: int) -> Meter:
    """A host port's meter. All its hosts may come at once, as when a bond fails over."""
    return PACKET_INS._replace(burst=min(PACKET_INS.burst + hosts_per_port, _LARGEST_BURST))
