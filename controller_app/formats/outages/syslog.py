"""Syslog, as collectors store it and as devices show it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from controller_app.errors import InputError
from controller_app.formats.notes import count_in, ignore, warn, what_was_ignored
from controller_app.formats.options import LogFormat
from controller_app.formats.outages import clocks, messages
from controller_app.formats.outages.envelope import Stamp, open_envelope
from controller_app.formats.tables import Row

#: RFC 5424 asks a receiver to take so much of a line.
LINE_LETTERS = 2048

#: The command that printed a device's log, after a prompt with the device's name.
_PROMPT = re.compile(
    r"(?:\S+@|\S+/CPU\d:|<)?([\w.-]+)(?:\([\w-]+\))?[#>] ?(?:sh\w* log|dis\w* log)", re.IGNORECASE
)
_UNDATED = re.compile(r"\[ *\d+\.\d+\] |[\w:. ]{0,40}%[\w-]+-\d-\w+ ?: ")
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")


class _Line(NamedTuple):
    number: int
    text: str
    stamp: Stamp
    host: str | None
    event: messages.Event


def is_syslog(text: str) -> bool:
    """Most of its first lines have a time and a message, or one has a device's word on a link."""
    lines = [*filter(None, map(_plain, text[:200_000].split("\n")))]
    opened = (open_envelope(line) for line in lines[:40])
    if 2 * sum(bool(each and ":" in each.message) for each in opened) > len(lines[:40]):
        return True
    return any(
        _PROMPT.match(line)
        or (
            messages.looks_like_an_event(line)
            and (open_envelope(line) or _UNDATED.match(line))
            and isinstance(messages.event_in(line), messages.Event)
        )
        for line in lines
    )


def rows(text: str, source: str, form: LogFormat) -> Iterator[Row]:
    count_in("line")
    found = _with_set_clocks(_without_echoes([*_events(text)]), source)
    if not found:
        raise InputError(
            f"{source}: this syslog has no message of a link going down or up that can be used."
            + what_was_ignored()
        )
    if not any(line.event.is_up for line in found):
        warn(source, "no line says that a link came up, so every outage lasts until the end")
    stem = Path(source).stem
    if not all(line.host for line in found):
        warn(source, f'lines that name no device are taken to be from "{stem}"')
    times = clocks.with_years([line.stamp for line in found], source, form.year)
    for (number, line, _, host, event), time in zip(found, times, strict=True):
        state = "up" if event.is_up else "down"
        cells = {"device": host or stem, "interface": event.port, "time": time, "state": state}
        yield Row(number, cells, reported=line)


def _plain(line: str) -> str:
    """Without a terminal's colours, or the quotes that a spreadsheet puts around a line."""
    line = line[:LINE_LETTERS].strip().replace("\xa0", " ")
    if line[:1] == '"' == line[-1:]:
        line = line[1:-1].replace('""', '"')
    return _COLOUR.sub("", line) if "\x1b" in line else line


def _events(text: str) -> Iterator[_Line]:
    shown_by = None
    for number, line in enumerate(map(_plain, text.split("\n")), start=1):
        if not line:
            continue
        if prompt := _PROMPT.match(line):
            shown_by = prompt[1]
        if prompt or not messages.looks_like_an_event(line):
            ignore(messages.NO_EVENT, line, number)
            continue
        envelope = open_envelope(line)
        event = messages.event_in(envelope.message if envelope else line)
        if isinstance(event, str):
            ignore(event, line, number, doubtful=event == messages.NOT_UNDERSTOOD)
        elif not envelope:
            ignore("a link's event with no date that can be read", line, number, doubtful=True)
        else:
            yield _Line(number, line, envelope.stamp, envelope.host or shown_by, event)


def _without_echoes(lines: list[_Line]) -> list[_Line]:
    """A port's own messages suffice if they tell of both states. Junos may log only the downs."""
    heard = {(line.host, *line.event) for line in lines}
    kept = []
    for line in lines:
        own = {(line.host, line.event.port, is_up, False) for is_up in (False, True)}
        if line.event.is_echo and own <= heard:
            ignore("a second report of what the port's own messages say", line.text, line.number)
        else:
            kept.append(line)
    return kept


def _with_set_clocks(lines: list[_Line], source: str) -> list[_Line]:
    unset = clocks.from_unset_clocks([(line.host, line.stamp) for line in lines], source)
    for line in (lines[at] for at in sorted(unset)):
        ignore("its device's clock was not set", line.text, line.number, doubtful=True)
    return [line for at, line in enumerate(lines) if at not in unset]
