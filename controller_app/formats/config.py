"""`--config`: a YAML file with any option of `run`, and reservations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ConfigDict, TypeAdapter, ValidationError

from controller_app.errors import did_you_mean
from controller_app.formats.documents import Document, parse_document
from controller_app.formats.text import read_text
from controller_app.routing.bandwidth.requests import Request

VERSION = "1"
MAX_FILE_MB = 5


def read_config(file: Path, kinds: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[Request, ...]]:
    """`kinds` has each option's annotation, by the name of its parameter."""
    document = parse_document(read_text(file, MAX_FILE_MB), str(file))
    if not isinstance(data := document.data or {}, dict):
        raise document.error((), "expected keys and values.")
    if str(data.get("version", VERSION)) != VERSION:
        raise document.error(("version",), f"this release reads version {VERSION}.")
    values = {}
    for key in (key for key in data if key not in ("version", "reservations")):
        if (name := key.replace("-", "_")) not in kinds:
            known = ["reservations", *(name.replace("_", "-") for name in kinds)]
            raise document.error((key,), f"there is no such option.{did_you_mean(key, known)}")
        if data[key] is not None:
            values[name] = _value(document, key, get_args(kinds[name])[0])
    return values, _reservations(document, data.get("reservations") or [])


def _value(document: Document, key: str, kind: Any) -> object:
    """A file is looked for beside the configuration. A topohub name is no file."""
    adapter = TypeAdapter(kind, config=ConfigDict(coerce_numbers_to_str=True))
    written = document.data[key]
    if key == "column" and isinstance(written, dict):
        written = [f"{role}={heading or ''}" for role, heading in written.items()]
    elif key in ("app", "column") and isinstance(written, str):
        written = [written]
    try:
        value = adapter.validate_python(written)
    except ValidationError as error:
        raise document.invalid(error, within=(key,)) from None
    if isinstance(value, Path):
        return Path(document.source).parent / value.expanduser()
    if key == "topology" and (beside := Path(document.source).parent / value).exists():
        return str(beside)
    if key == "strategy" and ":" in value:
        place, _, function = value.rpartition(":")
        return f"{_beside(document, place)}:{function}"
    if key == "app":
        return [_beside(document, name) for name in value]
    return value


def _beside(document: Document, name: str) -> str:
    is_file = name.endswith(".py")
    return str(Path(document.source).parent / Path(name).expanduser()) if is_file else name


def _reservations(document: Document, entries: object) -> tuple[Request, ...]:
    if not isinstance(entries, list):
        raise document.error(("reservations",), "expected a list.")
    found: dict[object, Request] = {}
    for at, entry in enumerate(entries):
        try:
            request = Request.model_validate(entry)
        except ValidationError as error:
            raise document.invalid(error, within=("reservations", at)) from None
        traffic = request.source, request.target, request.protocol, request.port
        if traffic in found:
            raise document.error(("reservations", at), "an earlier one is for the same traffic.")
        found[traffic] = request
    return tuple(found.values())
