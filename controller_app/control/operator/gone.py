"""The links, switches and hosts that are gone, and forgetting them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from controller_app.control.controller import Controller
from controller_app.errors import Conflict, NotFound, did_you_mean
from controller_app.network.vlans import Host
from controller_app.network.wiring import Cable


class Gone(NamedTuple):
    """Something that is remembered, and is not in the network."""

    #: "switch", "link" or "host".
    kind: str
    name: str
    key: int | Cable | Host


def find_gone(controller: Controller) -> Iterator[Gone]:
    """All that is gone. A link that is only down is not, nor is a switch that still forwards."""
    discovery, monitor, named = controller.discovery, controller.monitor, controller.naming.named
    forwarding = {dpid for c in discovery.cables if monitor.still_forwards(c) for dpid in c.dpids}
    present = discovery.connected | forwarding | named.foreign.keys()
    retired = monitor.history.timelines.keys() - discovery.cables
    drained = (part for part in monitor.drains if isinstance(part, int))
    for dpid in sorted({*drained, *controller.naming.known_as, *named.name_of} - present):
        yield Gone("switch", named.name_of_part(dpid), dpid)
    cut_off = (cable for cable in discovery.cables if not present.issuperset(cable.dpids))
    for cable in sorted({*retired, *cut_off}):
        yield Gone("link", named.name_of_part(cable), cable)
    unseen, hosts = forwarding - discovery.connected, controller.hosts.ports.items()
    for host in sorted(h for h, at in hosts if not (at.dpid in unseen or discovery.is_up(at))):
        yield Gone("host", host.mac, host)


def select(controller: Controller, name: str, down: Iterable[str]) -> list[Gone]:
    """What has this name, with a switch's links and hosts. A link that is `down` may be named."""
    named, gone = controller.naming.named, [*find_gone(controller)]
    gone += (Gone("link", link, named.cable_of[link]) for link in down)
    macs = {address: host.mac for host, address in controller.hosts.addresses.by_host()}
    known = {host.mac for host in controller.hosts.ports}
    name = macs.get(name) or (name.lower() if name.lower() in known else name)
    meant = [each for each in gone if each.name == name]
    for kind, there in (("link", named.cable_of), ("switch", named.dpid_of)):
        if name in there and there[name] not in (each.key for each in meant):
            raise Conflict(f"{kind} {name} is still in use. Nothing was forgotten.")
    if not meant and name in known:
        raise Conflict(f"host {name} is on a port that is up. Nothing was forgotten.")
    if not meant:
        hint = did_you_mean(name, [*(each.name for each in gone), *named.cable_of, *named.dpid_of])
        raise NotFound(f'no link, switch or host "{name[:200]}" is remembered.{hint}')
    dpids = {each.key for each in meant}
    at_them = (each for each in gone if not dpids.isdisjoint(_dpids_of(each, controller)))
    return [*dict.fromkeys([*meant, *at_them])]


def forget(controller: Controller, gone: list[Gone], now: float) -> None:
    """Delete these, with their histories and drains."""
    discovery, keys = controller.discovery, [each.key for each in gone]
    for cable in discovery.cables.intersection(keys):
        discovery.retire(cable)
    discovery.forget({dpid for dpid in discovery.bridges if dpid in keys})
    controller.monitor.record(now)
    for key in keys:
        controller.hosts.forget([key]) if isinstance(key, Host) else controller.monitor.forget(key)
    controller.hosts.sightings.forget(key for key in keys if isinstance(key, Host))
    controller.path_sets.refresh()


def _dpids_of(gone: Gone, controller: Controller) -> tuple[int, ...]:
    if isinstance(gone.key, Host):
        return (controller.hosts.ports[gone.key].dpid,)
    return () if isinstance(gone.key, int) else gone.key.dpids
