"""Figures with units, as people write them in a heading or in a cell."""

import re
from collections.abc import Mapping
from math import isfinite

#: Each unit's size in the one that Fatewise uses. That one comes first.
Units = Mapping[str, float]


def _units(sizes: Mapping[str, float]) -> Units:
    return {name: size for names, size in sizes.items() for name in names.split()}


def _rates(prefix: str, word: str) -> str:
    return " ".join(
        [
            *(prefix + end for end in ("bit/s", "bps", "b/s", "bit", "bits", "bits/s", "bit/sec")),
            *(f"{prefix} {prefix}b {prefix}be {prefix}e {word}".split() if prefix else ()),
        ]
    )


MILLISECONDS = _units(
    {
        "ms msec msecs millis millisecond milliseconds": 1,
        "us µs μs usec usecs microsecond microseconds": 1e-3,
        "ns nanoseconds": 1e-6,
        "s sec secs second seconds": 1e3,
    }
)
SECONDS = _units(
    {
        "s sec secs second seconds": 1,
        "ms msec milliseconds": 1e-3,
        "min m mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "w week weeks": 604_800,
    }
)
MBPS = _units(
    {
        _rates("m", "meg"): 1,
        _rates("", ""): 1e-6,
        _rates("k", "kilobit"): 1e-3,
        _rates("g", "gig gige"): 1e3,
        _rates("t", "terabit"): 1e6,
    }
)
KILOMETRES = _units(
    {
        "km kilometres kilometers": 1,
        "m metres meters": 1e-3,
        "cm centimetres centimeters": 1e-5,
        "mi miles": 1.609344,
        "ft feet": 3.048e-4,
        "in inches": 2.54e-5,
    }
)

_FIGURE = re.compile(r"([-+]?[\d.,' ]*\d\.?(?:e[-+]?\d+)?)\s*(\S*)", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}(,\d{3}){2,}(\.\d+)?|\d{1,3}(,\d{3})+\.\d+")
_CLOCK = re.compile(r"(?:(\d+) ?d(?:ays?)?,? ?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_PART = r"(\d+(?:[.,]\d+)?) ?([a-z]+)[ ,]*"


def unit_in(heading: str, units: Units) -> str | None:
    """As in "Latency (us)", "delay_ms" or "speedMbps"."""
    words = re.findall(
        r"[^\W\d_]+(?:/s(?:ec)?)?", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)
    )
    folded = (word.lower() for word in reversed(words))
    return next((word for word in folded if word in units and word != "in"), None)


def quantity(text: str, units: Units, unit: str | None = None) -> float:
    """A bare number is in `unit`, or else in the first of `units`. Raises ValueError."""
    found = _figure(text)
    if not found or (found[2] and (found[2].lower() not in units or found[2].endswith("B/s"))):
        raise ValueError("is not a number with a known unit")
    value = _number(found[1]) * units[found[2].lower() or unit or next(iter(units))]
    if not (isfinite(value) and value >= 0):
        raise ValueError("is not a number of 0 or more")
    return value


def is_bare(text: str) -> bool:
    found = _figure(text)
    return bool(found and not found[2])


def _figure(text: str) -> re.Match[str] | None:
    return _FIGURE.fullmatch(" ".join(text[:200].split())[:100])  # with any kind of space


def duration_s(text: str, unit: str | None) -> float:
    """Also "1h 5m", "01:05:00" and "PT1H5M". Raises ValueError."""
    if re.search(r"\dM \d+d", text):
        raise ValueError("counts in months, which have no fixed length")
    text = text.strip().lower()[:100]
    if clock := _CLOCK.fullmatch(text):
        return sum(
            float(n or 0) * s for n, s in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    if is_bare(text):
        return quantity(text, SECONDS, unit)
    if iso := re.fullmatch(r"p(\d+d)?(?:t(.+))?", text):
        text = "".join(filter(None, iso.groups()))
    if not re.fullmatch(f"(?:{_PART})+", text):
        raise ValueError("is not a duration. Write it like 1h 5m, or 01:05:00")
    return sum(quantity("".join(part), SECONDS) for part in re.findall(_PART, text))


def _number(text: str) -> float:
    text = re.sub(r"(?<=\d)[' ](?=\d{3}(?!\d))", "", text)
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("may have a decimal comma or a thousands one. Write it with neither")
    try:
        return float(text.replace(",", "" if _GROUPED.fullmatch(text) else "."))
    except ValueError:
        raise ValueError("is not a number") from None
