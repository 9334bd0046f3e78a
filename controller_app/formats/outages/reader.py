"""Reading an outage log: intervals or up and down events, in any order."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from math import inf
from pathlib import Path
from typing import NamedTuple

from controller_app.availability.ahw import Ahw, History, check_threshold
from controller_app.availability.intervals import Interval, Intervals, intersection, union
from controller_app.availability.timeline import to_ahw
from controller_app.errors import InputError
from controller_app.formats.outages.history_json import Archive, is_archive, read_archive
from controller_app.formats.outages.options import LogFormat
from controller_app.formats.outages.rows import Row, read_rows
from controller_app.formats.outages.times import Ambiguous, Times
from controller_app.formats.outages.writer import FORMULA_STARTS
from controller_app.formats.text import read_text
from controller_app.formats.topology.native import checked_name
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology

MAX_FILE_MB = 100
#: An outage that starts and ends within one tick of the log's clock still happened.
SHORTEST_OUTAGE_S = 0.001

_NO_TIME = {"", "-", "null", "none", "n/a", "na", "nan", "nat", "open", "ongoing"}
_STATES = {
    **dict.fromkeys(["down", "linkdown", "fail", "failed", "failure", "lost", "0", "false"], False),
    **dict.fromkeys(["up", "linkup", "restored", "recovered", "repaired", "ok", "1", "true"], True),
}

_TOPOLOGY = re.compile(r"^(?:(?:links|switches):\s*(?:$|[\[{])|graph\s*\[|<graphml)", re.MULTILINE)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutageLog:
    """Each link's outages in a log, and the time that the log covers."""

    source: str
    #: An outage that has not ended lasts until infinity.
    outages: Mapping[str, list[Interval]]
    #: The first and the last time in the log. The last one is "now".
    window: Interval
    skipped_rows: int = 0
    #: When each link was up, where the log says. Otherwise it was whenever it was not down.
    up: Mapping[str, Intervals] | None = None

    def history(self, stable_after_s: float) -> History:
        check_threshold(stable_after_s)
        ahws = {
            link: Ahw.from_outages(self.outages.get(link, ()), self.window, stable_after_s)
            for link in sorted({*self.outages, *(self.up or ())})
        }
        if self.up is None:
            return {link: self._with_its_edges(link, ahw) for link, ahw in ahws.items()}
        return {k: Ahw(intersection(a.stable, self.up[k]), a.failed) for k, a in ahws.items()}

    def _with_its_edges(self, link: str, ahw: Ahw) -> Ahw:
        """The log starts and ends with an event, so the link was up just before or after that."""
        (first, last), outages = self.window, self.outages.get(link, ())
        before = [(first - SHORTEST_OUTAGE_S, first) for down, _ in outages if down == first]
        after = [(last, last + SHORTEST_OUTAGE_S) for _, up in outages if up == last]
        return Ahw(union(ahw.stable, (*before, *after)), ahw.failed)


class _Entry(NamedTuple):
    link: str
    time: float
    #: An outage's end; or for an event, whether the link came up.
    then: float | bool


def read_log(path: str | Path, topology: Topology | None, form: LogFormat) -> OutageLog:
    advice = ", or name its encoding, as in --encoding cp1252"
    text = read_text(Path(path), MAX_FILE_MB, form.encoding, advice)
    if _TOPOLOGY.search(text[:10_000]):
        raise InputError(f"{path}: this is a topology, and an outage log is wanted here.")
    if is_archive(text):
        return _from_archive(read_archive(text, str(path)), str(path), topology)
    return from_rows(read_rows(text, str(path), form.columns), str(path), topology, form)


def _from_archive(archive: Archive, source: str, topology: Topology | None) -> OutageLog:
    """A link that was gone by then is named after its ports, and is no link of the topology."""
    names, outages, up = topology and LinkNames(topology), {}, {}
    for at, entry in enumerate(archive.links):
        if names and entry.link == entry.ports:
            continue
        try:
            link = names.by_name(entry.link) if names else entry.link
        except InputError as error:
            raise InputError(f"{source}, links[{at}]: {error}") from None
        ahw = to_ahw(archive.timeline_of(entry), archive.exported_at.timestamp(), window_s=inf)
        up[link] = ahw.stable
        if ahw.failed:
            outages[link] = list(ahw.failed)
    known = union(*up.values(), *map(tuple, outages.values())) or ((0.0, 0.0),)
    return OutageLog(source, outages, (known[0][0], known[-1][1]), up=up)


def from_rows(
    rows: list[Row], source: str, topology: Topology | None, form: LogFormat
) -> OutageLog:
    reader = _RowReader(rows, topology, form)
    entries, faults = [], []
    for row in rows:
        try:
            entries.append(reader.entry(row))
        except InputError as error:
            faults.append(f"{source}, row {row.number}: {error}")
            if isinstance(error, Ambiguous) or not form.skip_bad_rows:
                raise InputError(faults[-1]) from None
    if faults and not entries:
        raise InputError(f"{faults[0]} No other row can be read either.")
    if faults:
        log.warning("skipped %d of %d rows. The first: %s", len(faults), len(rows), faults[0])

    outages = defaultdict(list)
    events = bool(rows) and "state" in rows[0].cells
    for link, down, up in _from_events(entries) if events else entries:
        outages[link].append((down, max(up, down + SHORTEST_OUTAGE_S)))
    times = [entry.time for entry in entries]
    times += [up for spans in outages.values() for _, up in spans if up < inf]
    return OutageLog(
        source, dict(outages), (min(times, default=0), max(times, default=0)), len(faults)
    )


def _from_events(events: list[_Entry]) -> Iterator[_Entry]:
    """A repeated state changes nothing. Nor does the order of an up and a down at the same time."""
    for link, own in groupby(sorted(events), key=lambda event: event.link):
        down_since = None
        for time, at_once in groupby(own, key=lambda event: event.time):
            states = {event.then for event in at_once}
            if down_since is None and False in states:
                down_since = time
            elif False in states:
                continue
            if down_since is not None and True in states:
                yield _Entry(link, down_since, time)
                down_since = None
        if down_since is not None:
            yield _Entry(link, down_since, inf)


class _RowReader:
    def __init__(self, rows: list[Row], topology: Topology | None, form: LogFormat) -> None:
        texts = [row.cells.get(role, "") for row in rows for role in ("down", "up", "time")]
        self._times = Times(texts, form)
        self._names = topology and LinkNames(topology)
        self._links: dict[object, str] = {}

    def entry(self, row: Row) -> _Entry:
        cells = row.cells
        if row.problem:
            raise InputError(row.problem)
        for role, text in cells.items():
            if not text and role != "up":
                raise InputError(f"the {role} cell is empty.")
        link = self._link(cells)
        if "state" in cells:
            state = "".join(filter(str.isalnum, cells["state"].lower()))
            if state not in _STATES:
                raise InputError(f'the state is "{cells["state"][:60]}", not "up" or "down".')
            return _Entry(link, self._times.seconds(cells["time"]), _STATES[state])
        down = self._times.seconds(cells["down"])
        up = inf if cells["up"].lower() in _NO_TIME else self._times.seconds(cells["up"])
        if up < down:
            raise InputError(f"the outage ends ({cells['up']}) before it starts ({cells['down']}).")
        return _Entry(link, down, up)

    def _link(self, cells: Mapping[str, str]) -> str:
        names = [cells[role] for role in ("link", "source", "target") if role in cells]
        key = frozenset(names)
        if key not in self._links:
            self._links[key] = self._resolve([_unguarded(name) for name in names])
        return self._links[key]

    def _resolve(self, names: list[str]) -> str:
        if self._names:
            return self._names.by_name(*names) if len(names) == 1 else self._names.by_ends(*names)
        try:
            return checked_name("-".join(names))
        except ValueError as error:
            raise InputError(f"{error}.") from None


def _unguarded(name: str) -> str:
    """Without the quote that keeps a spreadsheet from running the name as a formula."""
    return name.removeprefix("'") if name.lstrip("'").startswith(FORMULA_STARTS) else name
