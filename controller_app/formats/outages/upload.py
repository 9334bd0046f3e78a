"""A history that is sent to a running controller, read into arrays. A long one takes seconds."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from controller_app.availability.packed import Packed, pack
from controller_app.availability.timeline import Span, State
from controller_app.formats.notes import accounting
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.history_json import ForgottenRisk, read_archive
from controller_app.formats.outages.reader import from_rows
from controller_app.formats.outages.rows import read_rows
from controller_app.network.topology import Link, Topology

MAX_UPLOAD_MB = 1000


class UploadedLink(NamedTuple):
    """One link's spans. An outage log gives no ports."""

    name: str
    ports: str | None
    spans: Packed


class Upload(NamedTuple):
    """Either form of a history."""

    links: list[UploadedLink]
    repairs: list[ForgottenRisk]


def with_retired(live: Topology, names: Iterable[str]) -> Topology:
    """An export also names links that are gone, whose ends are not known."""
    retired = {name: Link(name, (name, name)) for name in names if name not in live.links}
    return Topology(live.switches, {**live.links, **retired}, name=live.name)


def read_upload(
    body: bytes | Path, is_json: bool, topology: Topology, stable_after_s: float
) -> Upload:
    """Each link that an outage log names was up whenever the log does not have it down."""
    data = body.read_bytes() if isinstance(body, Path) else body
    text = data.decode("utf-8-sig", errors="replace")
    if is_json:
        archive = read_archive(text, "request.json")
        links = [UploadedLink(e.link, e.ports, pack(archive.timeline_of(e))) for e in archive.links]
        return Upload(links, archive.repairs)
    with accounting("the log"):
        rows = read_rows(text, "the log", LogFormat())
        outages, links = from_rows(rows, "the log", topology, LogFormat()), []
    for link, ahw in outages.history(stable_after_s).items():
        spans = [Span(State.UP, *up) for up in ahw.stable]
        spans += (Span(State.DOWN, *down) for down in ahw.failed)
        links.append(UploadedLink(link, None, pack(sorted(spans, key=lambda span: span.start))))
    return Upload(links, [])
