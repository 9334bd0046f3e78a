"""What monitoring systems export: SNMP's ifOperStatus, Prometheus's ranges, Zabbix's problems."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from controller_app.errors import InputError, some
from controller_app.formats.documents import parse_document
from controller_app.formats.notes import note
from controller_app.formats.options import LogFormat
from controller_app.formats.tables import Row

#: RFC 2863. In all but the first, an interface passes no packets.
_OPER_STATUS = ("up", "down", "testing", "unknown", "dormant", "notpresent", "lowerlayerdown")
_STATE_OF = {
    spelling: name if name in ("up", "unknown") else "down"
    for code, name in enumerate(_OPER_STATUS, start=1)
    for spelling in (str(code), f"{code}.0", name, f"{name}({code})")
}
_LINK_METRIC = re.compile(r"oper_?stat|(^|_)(up|carrier)$|^$", re.IGNORECASE)
_INTERFACE_LABELS = "ifName", "ifDescr", "interface", "interface_name", "port", "device", "ifIndex"
_DEVICE_LABELS = "sysName", "hostname", "host", "switch", "device", "node", "source", "instance"
_LINK_DOWN = re.compile(
    r"(?:interface|port) (\S+?) ?(?:\(.*\))?:? (?:link (?:is )?down|is down)"
    r"|link (?:is )?down on (?:interface )?(\S+)",
    re.IGNORECASE,
)


def with_oper_status(rows: Iterator[Row]) -> Iterator[Row]:
    """A sample that says nothing is left out."""
    for row in rows:
        text = row.cells["state"]
        if (state := _STATE_OF.get(text.lower().replace(" ", ""), text)) not in ("unknown", ""):
            yield row._replace(cells={**row.cells, "state": state})


def link_problems(rows: Iterator[Row], source: str) -> Iterator[Row]:
    """Those of Zabbix's problems that say that an interface's link is down."""
    used = others = 0
    for row in rows:
        cells = dict(row.cells)
        if found := _LINK_DOWN.search(cells.pop("message")[:1000]):
            used += 1
            yield row._replace(cells=cells | {"interface": found[1] or found[2]})
        else:
            others += 1
    if others and not used:
        raise InputError(f'{source}: none of its problems reads like "Interface NAME: Link down".')
    if others:
        note(f"ignored: {others:,} of the problems, which are not of a link that is down")


def is_prometheus(text: str) -> bool:
    return text.lstrip()[:1] == "{" and '"resultType"' in text[:1000] + text[-1000:]


def prometheus_rows(text: str, source: str, _: LogFormat) -> Iterator[Row]:
    """A row's number is that of its series. Only changes are given, and the last sample."""
    try:
        answer = parse_document(text, source).data
        answer = answer.get("data", answer)
        if answer["resultType"] != "matrix":
            raise InputError(f"{source}: this is one instant. Use Prometheus's query_range.")
        names = [str(series["metric"].get("__name__", "")) for series in answer["result"]]
        others = sorted({name for name in names if not _LINK_METRIC.search(name)})
        if names and len(others) == len({*names}):
            raise InputError(f"{source}: {some(others)} is no link's state. Query ifOperStatus.")
        if others:
            note(f"ignored: the series of {some(others)}")
        for number, (name, series) in enumerate(zip(names, answer["result"], strict=True), start=1):
            if name not in others:
                yield from with_oper_status(_changes(number, series))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: this is not as Prometheus answers a range query.") from None


def _changes(number: int, series: Mapping[str, Any]) -> Iterator[Row]:
    labels, before = dict(series["metric"]), None
    if "link" in labels:
        named = {"link": str(labels["link"])}
    else:
        interface = next((str(labels.pop(key)) for key in _INTERFACE_LABELS if labels.get(key)), "")
        device = next((str(labels[key]) for key in _DEVICE_LABELS if labels.get(key)), "")
        named = {"device": re.sub(r"(?<=[^:]):\d+$", "", device), "interface": interface}
    for count, (time, value) in enumerate(series["values"], start=1):
        if value != "NaN" and (value != before or count == len(series["values"])):
            yield Row(number, {**named, "time": str(time), "state": str(value)})
            before = value
