"""What a user can say about an outage log that does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_app.errors import InputError, check_choice

#: A link is named in one column, by its two ends, or by one end's interface.
#: A row is an interval or an event.
LOG_ROLES = (
    *("link", "source", "target", "device", "interface"),
    *("down", "up", "duration", "time", "state"),
)
#: Those of a topology's table of links.
TABLE_ROLES = (
    *("a", "b", "a-port", "b-port", "id", "latency", "length", "capacity", "risks"),
    *("a-type", "b-type", "length-unit", "status", "type"),
)
ROLES = LOG_ROLES + TABLE_ROLES
TIME_UNITS = ("ms", "s", "min", "h", "d")
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """How to read an outage log, or a table of links. Each field is the option of that name."""

    #: The heading for a role, such as {"link": "Circuit ref"}, where it is not a common one.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: Of times that name none: "Europe/Berlin" or "+02:00". They are otherwise taken as UTC.
    timezone: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False
    #: Of bare numbers as times or durations.
    time_unit: str | None = None
    #: That in which a syslog with no years ends.
    year: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for role in self.columns:
            check_choice("column's role", role, ROLES)
        if self.date_order is not None:
            check_choice("date-order", self.date_order, DATE_ORDERS)
        if self.time_unit is not None:
            check_choice("time-unit", self.time_unit, TIME_UNITS)
        if self.year is not None and not 1971 <= self.year < 5000:
            raise InputError(f"--year is a year such as 2026, not {self.year}.")
