"""What monitoring systems put in a table: SNMP's ifOperStatus, and Zabbix's problems."""

import re
from collections.abc import Iterator

from controller_app.errors import InputError
from controller_app.formats.notes import ignore, what_was_ignored
from controller_app.formats.outages import messages
from controller_app.formats.tables import Row

#: RFC 2863. In all but the first, an interface passes no packets.
_CODES = ("up", "down", "testing", "unknown", "dormant", "notpresent", "lowerlayerdown")
OPER_STATUS = {
    spelling: name if name in ("up", "unknown") else "down"
    for code, name in enumerate(_CODES, start=1)
    for spelling in (str(code), f"{code}.0", name, f"{name}({code})")
}
#: Zabbix's templates write "Interface NAME(ALIAS): Link down", and since 7.0 their own name first.
_LINK_DOWN = re.compile(
    r"\b(?:interface|port) (.+?):? (?:link (?:is )?down|is down)\b(?![^(]*\))"
    r"|link (?:is )?down on (?:interface |port )?(\S+(?: \d\S*)?)",
    re.IGNORECASE,
)


def with_oper_status(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        text = row.cells["state"]
        if (state := OPER_STATUS.get(text.lower().replace(" ", ""), text)) in ("unknown", ""):
            ignore("its state is unknown", row.example, row.number)
        else:
            yield row._replace(cells={**row.cells, "state": state}, reported=row.example)


def link_problems(rows: Iterator[Row], source: str) -> Iterator[Row]:
    """Those of Zabbix's problems that say that an interface's link is down."""
    used = others = False
    for row in rows:
        cells = dict(row.cells)
        problem = " ".join(cells.pop("message")[:1000].split())
        if found := _LINK_DOWN.search(problem):
            used, interface = True, _without_alias(found[1] or found[2])
            yield row._replace(cells=cells | {"interface": interface}, reported=row.example)
        elif messages.looks_like_an_event(re.sub(r"\(.*\)", "", problem)):
            others = True
            ignore(messages.NOT_UNDERSTOOD, row.example, row.number, doubtful=True)
        else:
            others = True
            ignore("another problem than a link that is down", row.example, row.number)
    if others and not used:
        raise InputError(
            f'{source}: none of its problems reads like "Interface NAME: Link down".'
            + what_was_ignored()
        )


def _without_alias(name: str) -> str:
    """Both may hold brackets, as in "Intel(R) I350(to core (new))". An alias may be cut short."""
    depth, start = 0, len(name)
    for bracket in re.finditer(r"[()]", name):
        start = start if depth else bracket.start()
        depth = max(depth + (1 if bracket[0] == "(" else -1), 0)
    return (name[:start] if name.endswith(")") else name).strip(" \"'[]")
