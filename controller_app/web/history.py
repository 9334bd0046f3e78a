"""The routes that give the history or a backup, and take a history. They work in slices."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from heapq import merge
from itertools import chain
from math import inf
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np
from flask import Response, abort, request

from controller_app.availability import packed
from controller_app.availability.intervals import Interval
from controller_app.availability.timeline import State, Timeline, touching
from controller_app.control.operator.operations import Operations
from controller_app.control.operator.view import View
from controller_app.errors import FatewiseError
from controller_app.formats.outages.history_json import write_archive
from controller_app.formats.outages.upload import MAX_UPLOAD_MB, read_upload, with_retired
from controller_app.formats.outages.writer import log_parts
from controller_app.formats.text import MEGABYTE
from controller_app.network.wiring import Cable
from controller_app.planning.wording import counted
from controller_app.routing.reports import Json
from controller_app.web import forms
from controller_app.web.backend import Backend
from controller_app.web.client import BACKUP_TYPE
from controller_app.web.events import note_change
from controller_app.web.forms import choice, count, query
from controller_app.web.names import cables_named
from controller_app.web.operating import in_steps, once_installed

#: A longer body is read in another process.
SHORT_BODY_BYTES = 100_000
DEFAULT_COLUMNS, MOST_COLUMNS = 300, 2000


def history(backend: Backend) -> Response:
    form, *_ = query("format", "since", "until", repeatable=("link",))
    period, view, names = forms.period(), backend.view(), request.args.getlist("link")
    wanted = cables_named(view, names) if names else view.timelines
    cables = [cable for cable in view.timelines if cable in wanted]
    if choice("format", form, "csv", "json") == "json":
        timelines = {
            (view.named.name_of_part(cable), str(cable)): spans[touching(spans, period)]
            for cable in cables
            for spans in [view.timelines[cable]]
        }
        repairs = {tuple(map(str, sorted(c))): at for c, at in view.forgotten_risks.items()}
        parts, kind = write_archive(timelines, repairs, view.now), "application/json"
    else:
        outages = merge(*(_outages(view, cable, period) for cable in backend.in_turns(cables)))
        parts, kind = log_parts(outages, view.now), "text/csv"
    return Response(backend.in_turns(parts), mimetype=kind)


def timeline(backend: Backend) -> Json:
    """Each link's history as a chart's bars. There are few, however long the history is."""
    query("seconds", "columns")
    seconds, view = count("seconds", least=1) or inf, backend.view()
    columns = min(count("columns", least=1) or DEFAULT_COLUMNS, MOST_COLUMNS)
    first = min((spans[0].start for spans in view.timelines.values() if spans), default=view.now)
    since = min(view.now - 1, max(first, view.now - seconds))
    column_s = (view.now - since) / columns
    links = [
        {
            "link": view.named.name_of_part(cable),
            "bars": [*_bars(view, cable, (since, view.now), column_s)],
            "unknown": _unknown(view.packed(cable), (since, view.now), column_s),
        }
        for cable in backend.in_turns(sorted(view.timelines, key=view.named.name_of_part))
    ]
    return {"since": since, "until": view.now, "links": links}


def backup(backend: Backend) -> Response:
    query()
    try:
        with NamedTemporaryFile(prefix="fatewise-backup-") as file:
            backend.write_backup(Path(file.name))
            parts = [*backend.in_turns(iter(partial(file.read, MEGABYTE), b""))]
    except OSError as error:
        raise FatewiseError(f"cannot make the backup in a file: {error.strerror}.") from None
    return Response(parts, mimetype=BACKUP_TYPE)


def import_history(backend: Backend) -> Json:
    request.max_content_length = MAX_UPLOAD_MB * MEGABYTE
    if not request.is_json and request.mimetype != "text/csv":
        abort(415, "send the JSON form as application/json, or an outage log as text/csv.")
    with _body(backend) as body:
        backend.leader()
        view = backend.view()
        topology = with_retired(view.topology, map(view.named.name_of_part, view.timelines))
        read = partial(read_upload, body, request.is_json, topology, view.stable_after_s)
        upload = backend.offload(read) if isinstance(body, Path) else read()
    run = backend.leader()
    outages = in_steps(run, run(Operations.import_history, upload))
    note_change(f"{counted(outages, 'outage')} imported")
    return once_installed(backend, {"outages": outages})


@contextmanager
def _body(backend: Backend) -> Iterator[bytes | Path]:
    """The request's body, or if it is long, a temporary file that has it."""
    parts, start = iter(partial(request.stream.read, SHORT_BODY_BYTES), b""), b""
    for part in parts:
        if len(start := start + part) > SHORT_BODY_BYTES:
            break
    else:
        yield start
        return
    try:
        with NamedTemporaryFile(prefix="fatewise-import-") as file:
            file.writelines(backend.in_turns(chain([start], parts)))
            file.flush()
            yield Path(file.name)
    except OSError as error:
        raise FatewiseError(f"cannot keep the import in a file: {error.strerror}.") from None


def _outages(view: View, cable: Cable, period: Interval) -> Iterator[tuple[float, float, str]]:
    found, name = packed.outages(view.packed(cable), view.window), view.named.name_of_part(cable)
    found = found[(found[:, 1] >= period[0]) & (found[:, 0] <= period[1])]
    return ((down, up, name) for down, up in packed.each(found))


def _bars(view: View, cable: Cable, period: Interval, column_s: float) -> Iterator[Json]:
    """Stretches of one state that are less than a column apart are one bar."""
    spans = view.packed(cable)
    for state in (State.UP, State.DRAINED, State.DOWN):
        is_down = state is State.DOWN
        exact = packed.outages(spans, period) if is_down else packed.bounds(spans, state, period)
        bars = packed.bridged(exact, column_s)
        counts = np.diff(exact[:, 0].searchsorted(bars[:, 0]), append=len(exact)).tolist()
        for (since, until), joined in zip(packed.each(bars), counts, strict=True):
            cause = _cause(view.timelines[cable], since) if joined == 1 else None
            times = {"since": round(since, 3), "until": round(until, 3)}
            yield {"state": state, **times, "count": joined, "cause": cause}


def _unknown(spans: packed.Packed, period: Interval, column_s: float) -> list[list[float]]:
    """The stretches of a column or more in which the link was not watched, also in an outage."""
    gaps = packed.unwatched([spans], period[1]).clip(*period)
    return [*gaps[gaps[:, 1] - gaps[:, 0] >= column_s].round(3).tolist()]


def _cause(spans: Timeline, at: float) -> str | None:
    """A period may begin in an outage's unknown time."""
    return spans[int(touching(spans, (at, at)).stop) - 1].cause
