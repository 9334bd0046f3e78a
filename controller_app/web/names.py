"""The links and switches that a request names, those that are gone among them."""

from collections.abc import Iterable

from controller_app.control.operator.view import View
from controller_app.errors import Ambiguous, InputError, NotFound, did_you_mean
from controller_app.formats.outages.upload import with_retired
from controller_app.network.names import LinkNames
from controller_app.network.wiring import Cable


def cables_named(view: View, names: Iterable[str]) -> set[Cable]:
    """A switch stands for its links."""
    named, switches = view.named, switches_named(view, names)
    name_of = {cable: named.name_of_part(cable) for cable in {*view.timelines, *named.link_of}}
    known, links = LinkNames(with_retired(named.topology, name_of.values()), hints=0), set()
    for name in (name for name in names if name not in switches):
        try:
            links.add(known.by_name(name))
        except Ambiguous:
            raise
        except InputError:
            hint = did_you_mean(name, [*name_of.values(), *named.dpid_of])
            raise NotFound(f'no link or switch "{name[:200]}" in the network.{hint}') from None
    dpids = {*switches.values()}
    return {c for c, name in name_of.items() if name in links or not dpids.isdisjoint(c.dpids)}


def switches_named(view: View, names: Iterable[str]) -> dict[str, int]:
    """Those of the names that are switches', with their dpids. A link's name comes first."""
    named = view.named
    dpids = {*named.name_of, *(dpid for cable in view.timelines for dpid in cable.dpids)}
    dpid_of = {named.name_of_part(dpid): dpid for dpid in dpids}
    return {name: dpid_of[name] for name in names if name in dpid_of and name not in named.cable_of}
