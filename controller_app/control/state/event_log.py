"""The stored end of the log: what has happened, and who changed what."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from math import inf
from typing import NamedTuple

#: Entries are stored a page at a time, so a new one rewrites few, and the oldest page is dropped.
PAGE, PAGES = 50, 200


class Entry(NamedTuple):
    """A line of the log."""

    at: float
    #: "info", "warning" or "error".
    level: str
    text: str


class EventLog(NamedTuple):
    """Numbered pages of entries, in the order in which this controller came to know of them."""

    pages: Mapping[int, tuple[Entry, ...]] = {}

    def in_order(self) -> list[Entry]:
        return sorted(self._entries(sorted(self.pages)), key=lambda entry: entry.at)

    def extended(self, entries: Iterable[Entry]) -> "EventLog":
        pages, last = dict(self.pages), max(self.pages, default=0)
        for entry in entries:
            last += len(pages.get(last, ())) >= PAGE
            pages[last] = (*pages.get(last, ()), entry)
        return EventLog({number: page for number, page in pages.items() if number > last - PAGES})

    def merged(self, other: "EventLog") -> "EventLog":
        """With the entries that only the other has, unless they have been dropped here."""
        numbers = sorted({*self.pages, *other.pages})
        differing = [n for n in numbers if self.pages.get(n) != other.pages.get(n)]
        known = {*self._entries(differing)}
        oldest = self.pages[min(self.pages)][0].at if len(self.pages) >= PAGES else -inf
        new = [e for e in other._entries(differing) if e not in known and e.at > oldest]
        return self.extended(new) if new else self

    def _entries(self, numbers: Iterable[int]) -> Iterator[Entry]:
        return chain.from_iterable(self.pages.get(number, ()) for number in numbers)


NO_EVENTS = EventLog()
