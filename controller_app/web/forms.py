"""Reading a request's query and body, and giving long lists a page at a time."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from ipaddress import ip_address
from math import inf
from typing import Any, TypeVar

from flask import abort, request
from pydantic import AwareDatetime, BaseModel, ConfigDict, TypeAdapter, ValidationError

from controller_app.errors import InputError
from controller_app.formats.documents import Document, parse_document
from controller_app.routing.reports import Json

#: How many entries are worked out before the switches get a turn.
SLICE = 100
PAGING = "offset", "limit"

_TIME = TypeAdapter(AwareDatetime)

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)


class Form(BaseModel):
    """A request's JSON body. An unknown key is refused."""

    model_config = ConfigDict(extra="forbid")


def query(*names: str, repeatable: Sequence[str] = ()) -> list[str | None]:
    """These parameters' values. Any other parameter, or one given twice, is refused."""
    for name, values in request.args.lists():
        if name not in repeatable and (name not in names or len(values) > 1):
            raise InputError(f'the parameter "{name[:60]}" is unknown here, or is given twice.')
    return [request.args.get(name) for name in names]


def choice(name: str, value: str | None, *choices: str) -> str | None:
    if value not in (None, *choices):
        raise InputError(f"{name} is one of {', '.join(choices)}.")
    return value


def period() -> tuple[float, float]:
    """From the parameter `since` to `until`. One that is not given is infinite."""
    return _seconds("since", -inf), _seconds("until", inf)


def _seconds(name: str, default: float) -> float:
    text = request.args.get(name)
    try:
        return default if text is None else _TIME.validate_strings(text, strict=True).timestamp()
    except ValidationError:
        raise InputError(
            f'{name} is a time like 2026-03-01T04:12:00Z, with any "+" as %2B.'
        ) from None


def as_ip(name: str) -> str | None:
    with suppress(ValueError):
        return str(ip_address(name))
    return None


def json_body() -> Any:
    if not request.is_json:
        abort(415, "send JSON, with Content-Type: application/json.")
    text = request.get_data().decode(errors="replace")
    if not text.lstrip().startswith("{"):
        raise InputError("the request: expected a JSON object.")
    return parse_document(text, "request.json").data


def form(kind: type[M]) -> M:
    try:
        return kind.model_validate(json_body())
    except ValidationError as error:
        raise Document("the request").invalid(error) from None


def page(
    name: str,
    entries: Sequence[T],
    shown: Callable[[T], object] = lambda entry: entry,
    give_way: Callable[[], object] = lambda: None,
) -> Json:
    """The page of the entries that `offset` and `limit` ask for. Without a limit, all."""
    offset, limit = count("offset", least=0), count("limit", least=1)
    start = offset or 0
    end = min(len(entries), start + limit) if limit else len(entries)
    listed: list[object] = []
    for at in range(start, end, SLICE):
        listed += map(shown, entries[at : min(end, at + SLICE)])
        give_way()
    return {name: listed, "total": len(entries), "next": end if end < len(entries) else None}


def count(name: str, least: int) -> int | None:
    if (text := request.args.get(name)) is None:
        return None
    if not (
        text.isascii() and text.isdecimal() and len(text) <= 10 and least <= int(text) <= 10**9
    ):
        raise InputError(f"{name} is a whole number from {least} to 1000000000.")
    return int(text)
