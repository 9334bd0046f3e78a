"""Keeping SQLite's write-ahead log empty, so that the state's one file is whole by itself.

A commit only appends to the log. That survives the process's death, and never waits for the disk.
The checkpoint that follows moves it into the file and does wait, so it has a thread of its own.

A controller that is killed between the two leaves a log, which SQLite would apply to any file of
that name, even a backup that was copied there. So the logs are numbered, and each commit says so.
"""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from threading import Thread

from controller_app.store.state_file import LOG, beside, connect, copy_pages, fact

#: With a disk so slow that the thread is this many commits behind, the next one waits for it.
MOST_COMMITS = 100
_NUMBER = "log"


class WriteAheadLog:
    """The log of a file that is open for writing."""

    def __init__(self, path: Path, thread: Callable[..., Thread]) -> None:
        self._db = sqlite3.connect(path, timeout=0, check_same_thread=False)
        self._new_thread = thread
        self._thread: Thread | None = None
        #: Since the log was last emptied: all commits, and those that the thread has been given.
        self._commits = self._given = 0
        try:
            self._number = self._last_number = _number(self._db)
            self.empty()
        except sqlite3.Error:
            self._db.close()
            raise

    def sign(self, writer: sqlite3.Connection) -> None:
        """In each transaction."""
        writer.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (_NUMBER, self._number))

    def note_commit(self) -> None:
        self._commits, self._last_number = self._commits + 1, self._number

    def tick(self) -> None:
        """Start a checkpoint, or truncate the log after one."""
        if self._commits >= MOST_COMMITS:
            self.empty()
        elif self._commits and not (self._thread and self._thread.is_alive()):
            if self._given == self._commits:
                self.empty()
            else:
                self._given, self._thread = self._commits, self._new_thread(target=self._checkpoint)
                self._thread.start()

    def empty(self) -> None:
        """While another program is reading, the log stays until after a later commit."""
        self._join()
        blocked, *_ = self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        self._commits = self._given = 0
        self._number = self._last_number + (not blocked)

    def close(self) -> None:
        self._join()
        self._db.close()

    def _checkpoint(self) -> None:
        with suppress(sqlite3.Error):  # `empty` meets it again, and raises it
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()

    def _join(self) -> None:
        if self._thread:
            self._thread.join()


def has_log_of_another(path: Path) -> bool:
    """Whether the log beside a file does not continue it."""
    log = beside(path, LOG)
    if not (log.exists() and log.stat().st_size) or (alone := _number_alone(path)) is None:
        return False
    try:
        with closing(sqlite3.connect(":memory:")) as copy:
            copy_pages(path, copy)
            fits = _number(copy) - alone in (0, 1)
    except sqlite3.DatabaseError:
        fits = False
    return not fits and _number_alone(path) == alone  # else a controller is writing them


def _number_alone(path: Path) -> int | None:
    with suppress(sqlite3.Error), closing(connect(path, "immutable=1")) as db:
        return _number(db)
    return None


def _number(db: sqlite3.Connection) -> int:
    """Earlier releases did not number their logs."""
    return number if isinstance(number := fact(db, _NUMBER), int) else 0
