"""An outage log from before the controller's time, joined with what it has seen itself."""

from contextlib import suppress

from controller_app.availability.ahw import Ahw, History
from controller_app.availability.intervals import Interval, complement, intersection, union
from controller_app.errors import InputError
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology


def matched(imported: History, topology: Topology) -> dict[str, str]:
    """The live link that each name in the log means, for those that have been discovered."""
    names, links = LinkNames(topology, hints=0), {}
    for name in imported:
        with suppress(InputError):
            links[name] = names.by_name(name)
    return links


def with_imported(
    seen: History, imported: History, topology: Topology, window: Interval
) -> History:
    """Where both know a moment, a failure in either counts."""
    history = dict(seen)
    for name, link in matched(imported, topology).items():
        one, other = history.get(link, Ahw()), imported[name].during(window)
        failed = union(one.failed, other.failed)
        stable = intersection(union(one.stable, other.stable), complement(failed, window))
        history[link] = Ahw(stable, failed)
    return history
