"""The demo's captions, and its waits for the audience."""

import threading
import time

from controller_app.routing.reports import Json

#: How fast a room reads a caption, and the least time that it gets for one.
LETTERS_PER_S, LEAST_READING_S = 15, 4.0


class Story:
    """A step's caption stays until the next step. Its outcome is added below it."""

    def __init__(self) -> None:
        self._caption = self._outcome = ""
        #: Links that the audience is told share a duct, before the controller knows it.
        self.conduit: tuple[str, ...] = ()
        self._waiting, self._go_on = False, threading.Event()

    def begin(self, caption: str) -> None:
        self._caption, self._outcome = caption, ""

    def conclude(self, outcome: str) -> None:
        self._outcome = outcome

    def wait_until_read(self) -> None:
        """For as long as it takes to read what was last added."""
        time.sleep(max(LEAST_READING_S, len(self._outcome or self._caption) / LETTERS_PER_S))

    def wait_for_next(self) -> None:
        self._go_on.clear()
        self._waiting = True
        self._go_on.wait()

    def go_on(self) -> None:
        self._waiting = False
        self._go_on.set()

    def shown(self) -> Json:
        return {
            "caption": self._caption,
            "outcome": self._outcome,
            "conduit": self.conduit,
            "waiting": self._waiting,
        }
