"""A whole history as JSON, version 1. It has causes, and unknown and drained time."""

import json
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timezone
from itertools import pairwise
from math import inf
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError, model_validator

from controller_app.availability.timeline import Cause, Span, State, Timeline
from controller_app.formats.documents import parse_document
from controller_app.formats.names import Name
from controller_app.formats.outages.writer import PART

FORMAT, VERSION = "fatewise-history", 1

_PORT = "[0-9a-f]{1,16}:[0-9]{1,10}"
Ports = Annotated[str, Field(pattern=f"^{_PORT}-{_PORT}$")]
Time = Annotated[
    AwareDatetime,
    Field(
        ge=datetime(1970, 1, 1, tzinfo=timezone.utc), le=datetime(5000, 1, 1, tzinfo=timezone.utc)
    ),
]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SpanEntry(_Strict):
    """A stretch of time in which a link was in one state."""

    state: Literal["up", "down", "drained"]
    since: Time
    #: None for one that lasted until the export.
    until: Time | None
    cause: Cause | None = None


class LinkEntry(_Strict):
    """One link's spans, with its name and its ports."""

    link: Name
    ports: Ports
    #: In order. The time between them is unknown.
    spans: list[SpanEntry]

    @model_validator(mode="after")
    def _in_order(self) -> "LinkEntry":
        times = [t.timestamp() if t else inf for s in self.spans for t in (s.since, s.until)]
        if any(later < earlier for earlier, later in pairwise(times)):
            raise ValueError("its spans overlap, or one ends before it starts")
        return self


class ForgottenRisk(_Strict):
    """Links whose failing together before a time is no evidence, since the risk was repaired."""

    ports: Annotated[list[Ports], Field(min_length=2)]
    at: Time


class Archive(_Strict):
    """The whole file."""

    format: Literal["fatewise-history"]
    version: Literal[1]
    exported_at: Time
    links: list[LinkEntry]
    repairs: list[ForgottenRisk] = []

    def timeline_of(self, entry: LinkEntry) -> Timeline:
        return tuple(
            Span(
                State(s.state),
                s.since.timestamp(),
                max(s.since, s.until or self.exported_at).timestamp(),
                s.cause,
            )
            for s in entry.spans
        )


def is_archive(text: str) -> bool:
    return bool(re.search(rf'"format"\s*:\s*"{FORMAT}"', text))


def read_archive(text: str, source: str) -> Archive:
    document = parse_document(text, source)
    if isinstance(document.data, dict) and document.data.get("version", VERSION) != VERSION:
        raise document.error(("version",), f"this release reads version {VERSION}.")
    try:
        return Archive.model_validate(document.data)
    except ValidationError as error:
        raise document.invalid(error) from None


def write_archive(
    timelines: Mapping[tuple[str, str], Timeline],
    repairs: Mapping[tuple[str, ...], float],
    now: float,
) -> Iterator[str]:
    """In parts. `timelines` is by each link's name and ports, and `repairs` by their ports."""
    head = {
        "format": FORMAT,
        "version": VERSION,
        "exported_at": _iso(now),
        "repairs": [{"ports": ports, "at": _iso(at)} for ports, at in sorted(repairs.items())],
    }
    yield f'{{{_inside(head)},"links":['
    for number, ((link, ports), spans) in enumerate(sorted(timelines.items())):
        yield "," * bool(number) + f'{{{_inside({"link": link, "ports": ports})},"spans":['
        for at in range(0, len(spans), PART):
            yield "," * bool(at) + _inside([*map(_stretch, spans[at : at + PART])])
        yield "]}"
    yield "]}\n"


def _inside(value: object) -> str:
    """A list or an object, without its brackets."""
    return json.dumps(value, separators=(",", ":"))[1:-1]


def _stretch(span: Span) -> dict[str, object]:
    until = None if span.end == inf else _iso(span.end)
    return {"state": span.state, "since": _iso(span.start), "until": until, "cause": span.cause}


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="microseconds")
