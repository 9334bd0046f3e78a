"""What a user can say about an outage log that does not speak for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_app.errors import check_choice

#: A link is named in one column or by its two ends. A row is an interval or an event.
ROLES = ("link", "source", "target", "down", "up", "time", "state")
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class LogFormat:
    """How to read an outage log. Each field is the command-line option of the same name."""

    #: The heading for a role, such as {"link": "Circuit ref"}, where it is not a common one.
    columns: Mapping[str, str] = field(default_factory=dict)
    #: Of times that name none: "Europe/Berlin" or "+02:00". They are otherwise taken as UTC.
    timezone: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        for role in self.columns:
            check_choice("column's role", role, ROLES)
        if self.date_order is not None:
            check_choice("date-order", self.date_order, DATE_ORDERS)
