"""YAML and JSON as plain data, with limits, and with a line number for each value."""

import json
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml
from pydantic import ValidationError

from controller_app.errors import InputError

MAX_DEPTH = 50
MAX_VALUES = 2_000_000  # after aliases are expanded

Location = tuple[str | int, ...]

# The base loader keeps every scalar as text. The usual one would read Norway's "NO" as false.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}


@dataclass
class Document:
    """A file's data, and the line of each value, so that an error can name it."""

    source: str
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    def error(self, location: Sequence[str | int], cause: str) -> InputError:
        """An error about the value at `location`, such as ("links", 3, "ends")."""
        prefixes = (tuple(location[:size]) for size in range(len(location), 0, -1))
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
        place = [self.source, f"line {line}" if line else "", steps.lstrip(".")]
        return InputError(f"{', '.join(filter(None, place))}: {cause}")

    def invalid(self, error: ValidationError, within: Location = ()) -> InputError:
        """Pydantic's most telling complaint, in the user's terms."""
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        cause = {
            "missing": "this is required.",
            "extra_forbidden": "there is no such key.",
            "model_type": "expected keys and values.",
        }.get(first["type"])
        message = first["msg"].removeprefix("Value error, ")
        if first["type"] == "value_error" and isinstance(first["input"], dict):
            cause = f"{message}."
        found = repr(first["input"])[:60]
        return self.error((*within, *first["loc"]), cause or f"{message}; found {found}.")


def parse_document(text: str, source: str) -> Document:
    """JSON where the text is JSON, else YAML."""
    if text.lstrip().startswith(("{", "[")):
        try:
            return _parse_json(text, source)
        except json.JSONDecodeError as error:
            if source.lower().endswith(".json"):
                raise InputError(f"{source}, line {error.lineno}: bad JSON: {error.msg}.") from None
    try:
        return _YamlReader(text, source).read()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{source}, line {line}: bad YAML: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: bad YAML: {str(error).splitlines()[0]}.") from None


def _parse_json(text: str, source: str) -> Document:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result:
                raise InputError(f'{source}: the key "{key}" appears twice.')
            result[key] = value
        return result

    try:
        return Document(source, json.loads(text, object_pairs_hook=without_repeats))
    except RecursionError:
        raise InputError(f"{source}: nested more than {MAX_DEPTH} deep.") from None
    except (InputError, json.JSONDecodeError):
        raise
    except ValueError:
        raise InputError(f"{source}: bad JSON: a number is too long.") from None


class _YamlReader:
    """Builds values from the parser's events, so that a limit stops it before harm is done."""

    def __init__(self, text: str, source: str) -> None:
        self._events = iter(yaml.parse(text, Loader=_LOADER))
        self._document = Document(source)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def read(self) -> Document:
        roots = (event for event in self._events if isinstance(event, yaml.NodeEvent))
        for number, event in enumerate(roots):
            value = self._value(event, ())
            if number and value is not None:
                raise self._error(event, "a second document starts here. Keep one to a file.")
            if not number:
                self._document.data = value
        return self._document

    def _value(self, event: Any, location: Location) -> Any:
        if len(location) > MAX_DEPTH:
            raise self._error(event, f"nested more than {MAX_DEPTH} deep.")
        self._document.lines.setdefault(location, event.start_mark.line + 1)
        before = self._count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f'there is no anchor "{event.anchor}".')
            value, size = self._anchors[event.anchor]
        else:
            value, size = self._new_value(event, location), 1
        self._count += size
        if self._count > MAX_VALUES:
            raise self._error(event, f"more than the limit of {MAX_VALUES:,} values.")
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _new_value(self, event: Any, location: Location) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            return None if not event.style and event.value in _NULLS else event.value
        children = iter(self._child, None)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self._value(child, (*location, at)) for at, child in enumerate(children)]
        mapping: dict[str, Any] = {}
        for key in children:
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be plain text.")
            if key.value in mapping:
                raise self._error(key, f'the key "{key.value}" appears twice.')
            mapping[key.value] = self._value(self._child(), (*location, key.value))
        merged = mapping["<<"] if isinstance(mapping.get("<<"), list) else [mapping.get("<<")]
        if all(isinstance(each, dict) for each in merged):
            del mapping["<<"]
            mapping = dict(ChainMap(mapping, *merged))
        return mapping

    def _child(self) -> Any:
        event = next(self._events)
        return None if isinstance(event, yaml.CollectionEndEvent) else event

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._document.source}, line {event.start_mark.line + 1}: {cause}")
