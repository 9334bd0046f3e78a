"""How the records of operators' changes are written: in rows, and whole for handing them in."""

import json
from functools import lru_cache

from controller_app.control.state.records import Author, Record, Records, Remark, Stamp, Subject
from controller_app.network.wiring import Cable, Part
from controller_app.routing.bandwidth.requests import Request

_DRAIN, _RESERVATION = "drain", "reservation"


def write_part(part: Part) -> str:
    return f"{part:x}" if isinstance(part, int) else str(part)


def read_part(text: str) -> Part:
    return Cable.parse(text) if "-" in text else int(text, 16)


def write_subject(subject: Subject) -> str:
    if isinstance(subject, str):
        return f"{_RESERVATION}/{subject}"
    return f"{_DRAIN}/{write_part(subject)}"


def write_record(record: Record) -> str:
    return json.dumps(record._asdict(), default=Request.model_dump)


def read_records(rows: list[tuple[str, str]], seen: list[tuple[int, int]]) -> Records:
    return Records(
        {_subject(key): _record(text) for key, text in rows},
        {int(generation): int(serial) for generation, serial in seen},
    )


def to_text(records: Records) -> str:
    rows = sorted((write_subject(k), write_record(r)) for k, r in records.by_subject.items())
    return json.dumps([rows, sorted(records.seen.items())])


def from_text(text: str) -> Records:
    return read_records(*json.loads(text))


def _subject(key: str) -> Subject:
    kind, name = key.split("/", 1)
    return name if kind == _RESERVATION else read_part(name)


@lru_cache(1 << 14)  # a standby reads them all at each change
def _record(text: str) -> Record:
    fields = json.loads(text)
    return Record(
        Stamp(*map(int, fields["stamp"])),
        fields["in_force"],
        fields["request"] and Request(**fields["request"]),
        fields["hosts"] and tuple(fields["hosts"]),
        _remark(*remark) if (remark := fields.get("remark")) else None,
    )


def _remark(at: float, author: list[str | None], reason: str | None) -> Remark:
    return Remark(float(at), Author(*author), reason)
