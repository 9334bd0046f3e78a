"""The end of the log, for the API and the dashboard."""

import logging
from collections import deque

from controller_app.formats.outages.writer import iso_time

KEPT = 1000


class RecentLog(logging.Handler):
    """Keeps the last lines that were logged."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        #: The newest first.
        self.recent: deque[dict[str, str]] = deque(maxlen=KEPT)

    def emit(self, record: logging.LogRecord) -> None:
        level, text = record.levelname.lower(), record.getMessage()
        self.recent.appendleft({"time": iso_time(record.created), "level": level, "text": text})
