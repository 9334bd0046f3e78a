"""Prometheus's answer to a range query for the state of interfaces."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import gcd
from typing import Any, NamedTuple

from controller_app.errors import InputError, some
from controller_app.formats.documents import parse_document
from controller_app.formats.notes import count_in, ignore, warn, what_was_ignored
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.monitoring import OPER_STATUS
from controller_app.formats.tables import Row

_LINK_METRIC = re.compile(r"oper_?stat|^node_network_info$|(^|_)(up|carrier)$|^$", re.IGNORECASE)
_STATE_LABEL = re.compile(r".*oper_?stat(us|e)|state|status", re.IGNORECASE)
#: The better first. `device` is an interface to the node exporter, and a switch to others.
_INTERFACE_LABELS = "ifName", "ifDescr", "interface", "interface_name", "port", "device", "name"
_DEVICE_LABELS = "sysName", "hostname", "host", "switch", "device", "node", "source", "target"


class _Series(NamedTuple):
    number: int
    text: str
    names: dict[str, str]
    #: The state that this series stands for, where each has its own, which is 1 while it holds.
    state: str | None
    values: dict[float, str]


def is_prometheus(text: str) -> bool:
    return text.lstrip()[:1] == "{" and '"resultType"' in text[:1000] + text[-1000:]


def rows(text: str, source: str, _: LogFormat) -> Iterator[Row]:
    """A row's number is that of its series. Only changes are given, and the last sample."""
    count_in("series")
    try:
        ports = _series_by_port(parse_document(text, source).data, source)
        samples = [_samples(series, source) for series in ports]
        _explain_gaps(samples, source)
    except InputError:
        raise
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{source}: this is not as Prometheus answers a range query.") from None
    for (first, *others), states in zip(ports, samples, strict=True):
        if not states:
            for each in first, *others:
                ignore("no sample says up or down", each.text, each.number)
        before, last = None, max(states, default=0)
        for time, state in sorted(states.items()):
            if state != before or time == last:
                cells = {**first.names, "time": f"{time:.3f}", "state": state}
                entries = 0 if before else 1 + len(others)
                yield Row(first.number, cells, reported=first.text, entries=entries)
            before = state


def _series_by_port(answer: Any, source: str) -> list[list[_Series]]:
    for warning in answer.get("warnings") or ():
        warn(source, f"Prometheus warned: {str(warning)[:200]}")
    answer = answer.get("data", answer)
    if answer["resultType"] != "matrix":
        raise InputError(f"{source}: this is one instant. Use Prometheus's query_range.")
    ports, metrics = defaultdict(list), set()
    for number, series in enumerate(answer["result"], start=1):
        labels = {key: str(value) for key, value in series["metric"].items()}
        metrics.add(metric := labels.pop("__name__", ""))
        text = f"{metric}{{{', '.join(f'{key}={value}' for key, value in labels.items())}}}"
        if not _LINK_METRIC.search(metric):
            ignore("no link's state", text, number)
        elif not (names := _names(labels)):
            ignore("no label names its interface", text, number, doubtful=metric != "up")
        else:
            states = (v for k, v in labels.items() if _STATE_LABEL.fullmatch(k))
            state = next(filter(None, (OPER_STATUS.get(each.lower()) for each in states)), None)
            values = {float(time): str(value) for time, value in series["values"]}
            state = state if {*values.values()} <= {"0", "1", "NaN"} else None
            key = metric, *names.values()
            ports[key].append(_Series(number, text, names, state, values))
    if metrics and not ports:
        raise InputError(
            f"{source}: {some(sorted(metrics))} is no link's state. Query ifOperStatus."
            + what_was_ignored()
        )
    computed = [each for key, port in ports.items() if not key[0] for each in port]
    if any("0" in each.values.values() and not each.state for each in computed):
        warn(source, "its query gives 0 and 1 with no metric's name. 1 is taken for up")
    return [*ports.values()]


def _names(labels: Mapping[str, str]) -> dict[str, str]:
    if "link" in labels:
        return {"link": labels["link"]}
    port = next((key for key in (*_INTERFACE_LABELS, "ifIndex") if labels.get(key)), None)
    keys = (key for key in (*_DEVICE_LABELS, "instance") if key != port and labels.get(key))
    device = re.sub(r"(?<=[^:]):\d+$", "", labels.get(next(keys, ""), ""))
    return {"device": device, "interface": labels[port]} if port else {}


def _samples(port: list[_Series], source: str) -> dict[float, str]:
    """One port's state at each time at which it is known."""
    said: dict[float, str] = {}
    denied: dict[float, str] = {}
    differ = False
    for series in port:
        for time, value in series.values.items():
            if value == "NaN":
                continue
            if series.state and value == "0":
                # Failing a series that is 1: it is down if it is not up, and else up if not down.
                if series.state == "up" or (series.state == "down" and time not in denied):
                    denied[time] = "down" if series.state == "up" else "up"
                continue
            state = series.state or ("down" if value == "0" else OPER_STATUS.get(value, value))
            differ |= said.setdefault(time, state) != state
    if differ:
        warn(source, f"several series are of {' '.join(port[0].names.values())}, and they differ")
    return {time: state for time, state in (denied | said).items() if state != "unknown"}


def _explain_gaps(ports: list[dict[float, str]], source: str) -> None:
    """A query such as `ifOperStatus == 2` has no sample while a link is up. Adds one for that."""
    times = sorted({time for port in ports for time in port})
    if len(times) < 2:
        return
    # A range query's times are whole steps apart. Those of raw samples are only nearly so.
    step_s = gcd(*(round(1000 * (b - a)) for a, b in pairwise(times))) / 1000
    if step_s < 1:
        step_s = min((b - a for port in ports for a, b in pairwise(sorted(port))), default=1)
    states, gaps = {state for port in ports for state in port.values()}, Counter[str]()
    for port in filter(None, ports):
        own = sorted(port)
        ends = [a for a, b in pairwise([*own, times[-1] + step_s]) if b - a > 1.5 * step_s]
        if "up" not in states and (ends or own[0] - times[0] > step_s / 2):
            ends = [*{*ends, own[-1]}]
            port |= {end + step_s: "up" for end in ends}
        gaps.update(port[end] for end in ends)
    if gaps and "up" not in states:
        text = f"no sample is up, so each outage is taken to end {step_s:g} s after its last sample"
        warn(source, f"{text}. Query the metric with no comparison")
    elif gaps["down"] or (gaps and "down" not in states):
        warn(source, "its series have gaps, in which a link is taken to keep its last state")
