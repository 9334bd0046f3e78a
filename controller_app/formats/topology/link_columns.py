"""Which column of a table of links is which."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from controller_app.formats import tables
from controller_app.formats.options import TABLE_ROLES
from controller_app.formats.tables import Columns
from controller_app.formats.units import KILOMETRES, MBPS, MILLISECONDS, Units, unit_in

_A = "(?:a|1|src|source|from|local|left|near|u)"
_B = "(?:b|z|2|dst|dest|destination|target|to|remote|right|far|peer|neighbou?r|v)"
SITES = "site|pop|city|location"
#: The better words for a switch come first.
_NODES = "switch|device|router|node|hostname|host|system|dpid", "", SITES
_PORT = "(?:port|interface|intf|iface|int|if|termination)(?:no|number)?"
_PLAIN = "(?:side|end|endpoint|name|id)*"
UNITS = {"latency": MILLISECONDS, "length": KILOMETRES, "capacity": MBPS}


def _at_side(side: str, what: str) -> str:
    return f"{_PLAIN}(?:{side}{_PLAIN}(?:{what})|(?:{what}){_PLAIN}{side}){_PLAIN}"


#: The better first. In a list of neighbours, the near end has no word of its own.
_ENDS = {
    "a": [
        "terminationa(device|parent)(name)?",
        *(_at_side(_A, node) for node in _NODES),
        f"(?:{_NODES[0]}){_PLAIN}",
    ],
    "b": ["terminationb(device|parent)(name)?", *(_at_side(_B, node) for node in _NODES)],
}
_SYNONYMS = {
    "b-port": [_at_side(_B, _PORT), f"side{_B}name"],
    "a-port": [_at_side(_A, _PORT), _PORT + _PLAIN, f"side{_A}name"],
    "latency": ["(link|oneway|propagation|prop)?(latency|delay|lat)", "rtt|roundtrip(time)?"],
    "length": ["(link|cable|fib(re|er))?(length|distance|dist)"],
    "capacity": ["(link|line)?(capacity|bandwidth|bw)", "(link|port|line)?(speed|rate)"],
    "risks": ["(shared)?(risks?|srlgs?|srgs?)(groups?|ids?)?", "(conduit|duct)s?(id)?"],
    "id": ["(link|circuit|cable)(id|name)?", "name", "label", "id"],
}
#: What an inventory of cables adds.
_OF_CABLES = {
    "a-type": [f"{_PLAIN}(?:{_PORT})?{_A}{_PLAIN}(?:{_PORT})?type"],
    "b-type": [f"{_PLAIN}(?:{_PORT})?{_B}{_PLAIN}(?:{_PORT})?type"],
    "length-unit": ["(length|distance)units?", "units?"],
    "status": ["(link|cable|connection|circuit)status", "status"],
    "type": ["cabletype", "type", "(link|media)type"],
}


def find_columns(headings: list[str], given: Mapping[str, str]) -> Columns:
    """Without `a` and `b` where these are not the headings of a table of links."""
    found = tables.named_columns(headings, given)
    headings = _with_sides(headings)

    def take(role: str, patterns: list[str], units: Units | None = None) -> None:
        def rank(heading: str) -> int | None:
            plain = _joined(heading, units)
            return next((n for n, p in enumerate(patterns) if re.fullmatch(p, plain)), None)

        tables.claim(found, headings, role, rank)

    take("b", _ENDS["b"])
    if found.get("b"):
        take("a", _ENDS["a"])
    if found.get("a"):
        for role, patterns in _SYNONYMS.items():
            take(role, patterns, UNITS.get(role))
        for role, units in UNITS.items():  # a heading that is only a unit
            take(role, ["|".join(re.sub(r"\W", "", u) for u in units if len(u) > 1 and u != "in")])
        for role, patterns in _OF_CABLES.items():
            with suppress(tables.TwoColumns):  # then they are of the two ends, and not of the cable
                take(role, patterns)
    if not found.get("length"):
        found.pop("length-unit", None)
    return {role: found[role] for role in TABLE_ROLES if found.get(role)}


def _with_sides(headings: list[str]) -> list[str]:
    """Of two columns headed "Device" or "Port", each is that of the end in the same order."""
    plain = [_joined(heading, None) for heading in headings]
    ends = (end for each in plain for end in "ab" if re.fullmatch("|".join(_ENDS[end]), each))
    sides = "ba" if next(ends, "a") == "b" else "ab"
    sided = [*headings]
    for text, count in Counter(plain).items():
        if count == 2 and re.fullmatch(f"(?:{_NODES[0]}|{_NODES[2]}|{_PORT}){_PLAIN}", text):
            first = plain.index(text)
            sided[first] += f" {sides[0]}"
            sided[plain.index(text, first + 1)] += f" {sides[1]}"
    return sided


def _joined(heading: str, units: Units | None) -> str:
    """Without its unit, if `units` are given."""
    heading = heading[:100]
    if units and (unit := unit_in(heading, units)):
        start = heading.lower().rfind(unit)
        heading = re.sub(r"\bin\W*$", "", heading[:start]) + heading[start + len(unit) :]
    return "".join(tables.words(heading))
