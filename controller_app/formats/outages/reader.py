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
from controller_app.availability.intervals import Interval, Intervals, intersection, merge, union
from controller_app.availability.timeline import to_ahw
from controller_app.errors import InputError, printable
from controller_app.formats.notes import accounting, ignore, note, use, warn
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.history_json import Archive, is_archive, read_archive
from controller_app.formats.outages.naming import Naming
from controller_app.formats.outages.rows import log_headings, read_rows
from controller_app.formats.outages.times import Ambiguous, Times
from controller_app.formats.tables import Row
from controller_app.formats.workbooks import read_text_or_sheet
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology

MAX_FILE_MB = 100
#: An outage that starts and ends within one tick of the log's clock still happened.
SHORTEST_OUTAGE_S = 0.001

_END_OF_TIME_S = 2e11  # beyond the year 8000
_NO_TIME = {"", "-", "null", "none", "n/a", "na", "nan", "nat", "open", "ongoing"}
_STATES = {
    **dict.fromkeys(["down", "linkdown", "fail", "failed", "failure", "lost", "0", "false"], False),
    **dict.fromkeys(["up", "linkup", "restored", "recovered", "repaired", "ok", "1", "true"], True),
}

_TOPOLOGY = re.compile(
    r"^(?:(?:links|switches|topology):\s*(?:$|[\[{])|graph\s*\[|<graphml|\?SNDlib)"
    r'|"src":\s*\{|-eth\d+(?:<->|:)\S+-eth\d',
    re.MULTILINE,
)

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
    #: Which end of the link says so, or under which name.
    reporter: object = None


def read_log_text(path: Path, form: LogFormat, limit_mb: int = MAX_FILE_MB) -> str:
    return read_text_or_sheet(path, limit_mb, form, lambda t: bool(log_headings(t, form.columns)))


def read_log(path: str | Path, topology: Topology | None, form: LogFormat) -> OutageLog:
    with accounting(str(path)):
        return _from_text(read_log_text(Path(path), form), str(path), topology, form)


def _from_text(text: str, source: str, topology: Topology | None, form: LogFormat) -> OutageLog:
    if _TOPOLOGY.search(text[:10_000]):
        raise InputError(f"{source}: this is a topology, and an outage log is wanted here.")
    if is_archive(text):
        note("read as a controller's history")
        return _from_archive(read_archive(text, source), source, topology)
    return from_rows(read_rows(text, source, form), source, topology, form, is_file=True)


def _from_archive(archive: Archive, source: str, topology: Topology | None) -> OutageLog:
    """A link that was gone by then is named after its ports, and is no link of the topology."""
    names, outages, up = topology and LinkNames(topology), {}, {}
    for at, entry in enumerate(archive.links):
        if names and entry.link == entry.ports:
            ignore("it was gone by the time of the export", entry.link)
            continue
        try:
            link = names.by_name(entry.link) if names else entry.link
        except InputError as error:
            raise InputError(f"{source}, links[{at}]: {error}") from None
        ahw = to_ahw(archive.timeline_of(entry), archive.exported_at.timestamp(), window_s=inf)
        up[link] = ahw.stable
        use(1)
        if ahw.failed:
            outages[link] = list(ahw.failed)
    known = union(*up.values(), *map(tuple, outages.values())) or ((0.0, 0.0),)
    return OutageLog(source, outages, (known[0][0], known[-1][1]), up=up)


def from_rows(
    rows: list[Row], source: str, topology: Topology | None, form: LogFormat, is_file: bool = False
) -> OutageLog:
    texts = [row.cells.get(role, "") for row in rows for role in ("down", "up", "time")]
    times, naming = Times(texts, form), Naming(topology)
    entries, faults = list[_Entry](), []
    for row in rows:
        try:
            entry = _entry(row, times, naming)
        except InputError as error:
            faults.append(printable(f"{source}, row {row.number}: {error}"))
            if isinstance(error, Ambiguous) or not form.skip_bad_rows:
                raise InputError(faults[-1]) from None
            entry = "it is wrong, and --skip-bad-rows was given"
        if isinstance(entry, str):
            for _ in range(row.entries):
                ignore(entry, row.example, row.number)
        else:
            entries.append(entry)
            use(row.entries)
    if faults and not entries:
        raise InputError(f"{faults[0]} No other row can be read either.")
    if faults:
        log.warning("skipped %d of %d rows. The first: %s", len(faults), len(rows), faults[0])
    naming.report(source)
    if is_file and times.lacks_a_unit:
        warn(
            source, "its times are small numbers, taken as seconds. --time-unit gives another unit"
        )

    by_link = defaultdict(list)
    for entry in entries:
        by_link[entry.link].append(entry)
    outages = {link: found for link, own in by_link.items() if (found := _outages(own))}
    moments = [entry.time for entry in entries]
    moments += [up for spans in outages.values() for _, up in spans if up < inf]
    return OutageLog(
        source, outages, (min(moments, default=0), max(moments, default=0)), len(faults)
    )


def _entry(row: Row, times: Times, naming: Naming) -> _Entry | str:
    """Or the reason why the row is of no link."""
    cells = row.cells
    if row.problem:
        raise InputError(row.problem)
    for role, text in cells.items():
        if not text and role not in ("up", "duration"):
            raise InputError(f"the {role} cell is empty.")
    if isinstance(named := naming.link(row), str):
        return named
    link, reporter = named
    if "state" in cells:
        state = "".join(filter(str.isalnum, cells["state"].lower()))
        if state not in _STATES:
            raise InputError(f'the state is "{cells["state"][:60]}", not "up" or "down".')
        reporter = reporter if "device" in cells else None
        return _Entry(link, times.seconds(cells["time"]), _STATES[state], reporter)
    down, end = times.seconds(cells["down"]), cells.get("up", cells.get("duration", ""))
    if end.lower() in _NO_TIME:
        return _Entry(link, down, inf, reporter)
    up = times.seconds(end) if "up" in cells else down + times.length_s(end)
    if up < down:
        raise InputError(f"the outage ends ({end}) before it starts ({cells['down']}).")
    if up > _END_OF_TIME_S:
        raise InputError(f"the outage lasts thousands of years ({end[:60]}).")
    return _Entry(link, down, up, reporter)


def _outages(entries: list[_Entry]) -> list[Interval]:
    """Of one link. What its two ends report of the same time is one outage."""
    by_reporter = defaultdict(list)
    for entry in entries:
        by_reporter[entry.reporter].append((entry.time, entry.then))
    if isinstance(entries[0].then, bool):
        # An end that never says so is up again when the other is.
        ups = sorted(entry.time for entry in entries if entry.then)
        spans = [span for own in by_reporter.values() for span in _from_events(sorted(own), ups)]
    else:
        spans = [(entry.time, entry.then) for entry in entries]
    spans = [(down, max(up, down + SHORTEST_OUTAGE_S)) for down, up in spans]
    return [*merge(spans)] if len(by_reporter) > 1 else spans


def _from_events(events: list[tuple[float, float]], ups: list[float]) -> Iterator[Interval]:
    """A repeated state changes nothing. Nor does the order of an up and a down at the same time."""
    down_since = None
    for time, at_once in groupby(events, key=lambda event: event[0]):
        states = {state for _, state in at_once}
        if down_since is None and False in states:
            down_since = time
        elif False in states:
            continue
        if down_since is not None and True in states:
            yield down_since, time
            down_since = None
    if down_since is not None:
        yield down_since, next((up for up in ups if up > events[-1][0]), inf)
