"""Turning the log's lines into the events that are stored."""

import logging
from collections import deque

from controller_app.control.state.event_log import NO_EVENTS, Entry, EventLog
from controller_app.errors import printable
from controller_app.openflow import clock

#: In letters.
LONGEST = 1000


class EventHandler(logging.Handler):
    """Any thread may log. Only the loop's reads."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._events, self._new = NO_EVENTS, deque[Entry]()

    @property
    def events(self) -> EventLog:
        """The same object until there are more."""
        if count := len(self._new):
            self._events = self._events.extended(self._new.popleft() for _ in range(count))
        return self._events

    def take_in(self, stored: EventLog) -> None:
        """Add those of earlier runs, or of the leader."""
        self._events = stored.merged(self.events)

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())[:LONGEST]
        self._new.append(Entry(clock.now(), record.levelname.lower(), text))
