"""A controller's snapshot in its state folder. Each save writes only what changed, atomically.

Trouble with the file never stops the controller. A full disk or a lock fails the saves while it
lasts. Reading needs no room on the disk, and a file that is out of reach is read once it can be. A
damaged file is never written to, and the controller does without it. A file that is deleted is
written again.
"""

import errno
import fcntl
import logging
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from threading import Thread

from controller_app.availability.timeline import Timeline, common
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError
from controller_app.store import rows
from controller_app.store.rows import HISTORY, PARTS
from controller_app.store.state_file import (
    CHECKSUM,
    FILE_NAME,
    LOG,
    LOG_INDEX,
    Foreign,
    OutOfReach,
    beside,
    copy_pages,
    insert,
    is_empty,
    load,
    migrate,
)
from controller_app.store.write_ahead_log import WriteAheadLog, has_log_of_another

#: How often "still watching" is written. At most this much known time is lost in a crash.
HEARTBEAT_S = 1.0

#: A device and an inode.
FileId = tuple[int, int]

log = logging.getLogger(__name__)


class Unavailable(FatewiseError):
    """The file is out of reach, so the controller must not start without it."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path}: cannot be read yet: {cause}. Until it can, the controller stands by, and "
            "the switches keep their rules."
        )


class Store:
    """The SQLite file, and a lock on its folder."""

    def __init__(self, folder: Path, thread: Callable[..., Thread] = Thread) -> None:
        """`thread` makes a real thread, also where the standard ones are green."""
        self.path, self._thread = folder / FILE_NAME, thread
        self._lock: int | None = None
        self._db: sqlite3.Connection | None = None
        self._wal: WriteAheadLog | None = None
        self._saved = Snapshot()
        #: The files that hold what is saved, to tell whether they are still in the folder.
        self._files: dict[Path, FileId | None] = {}
        self._notice: str | None = None
        self._given_up: str | None = None
        self._failure: tuple[float, FatewiseError] | None = None
        try:
            self._lock_folder()
        except BlockingIOError:
            raise FatewiseError(
                f"{folder}: another controller is using it. Stop that one, or change --state."
            ) from None
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # else a save makes the folder
                cause = f"cannot keep state there: {error.strerror}"
                raise FatewiseError(f"{folder}: {cause}. Choose another with --state.") from None
        with suppress(Unavailable):
            _ = self.remembered  # a file that is not for this release is refused at once

    @cached_property
    def remembered(self) -> Snapshot:
        """What the file held at the start. Raises `Unavailable` until that can be read."""
        try:
            if file_id := _file_id(self.path):
                if has_log_of_another(self.path):
                    self._set_aside_log()
                with closing(sqlite3.connect(":memory:")) as copy:
                    copy_pages(self.path, copy)
                    self._saved, self._files = load(copy, self.path), {self.path: file_id}
        except (OSError, OutOfReach) as error:
            raise Unavailable(self.path, getattr(error, "strerror", error)) from None
        except Foreign as error:
            raise FatewiseError(f"{error} Change --state.") from None
        except (sqlite3.Error, *rows.DAMAGED) as error:
            self._give_up(error)
        return self._saved.closed()

    def save(self, snapshot: Snapshot, at_once: bool = True) -> None:
        """After an error nothing is lost: the next save writes these changes too.

        With `at_once`, they are in the file itself and on the disk when it returns.
        """
        _ = self.remembered  # a file is never written before it has been read
        if self._given_up:
            raise FatewiseError(self._given_up)
        if not at_once and self._failure and snapshot.alive_at - self._failure[0] < HEARTBEAT_S:
            raise self._failure[1].with_traceback(None)
        is_recent = abs(snapshot.alive_at - self._saved.alive_at) < HEARTBEAT_S
        try:
            if self._wal:
                self._wal.tick()
            if at_once or not is_recent or snapshot != self._saved:
                self._follow_files()
                self._write(snapshot, at_once)
        except (sqlite3.OperationalError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            self._failure = snapshot.alive_at, FatewiseError(f"{self.path}: cannot save: {cause}.")
            raise self._failure[1] from None
        except sqlite3.Error as error:
            raise FatewiseError(self._give_up(error)) from None
        self._failure = None

    def take_notice(self) -> str | None:
        """What the saves so far have had to mend, once."""
        notice, self._notice = self._notice, None
        return notice

    def close(self) -> None:
        self._close_file()
        if self._lock is not None:
            os.close(self._lock)

    def _lock_folder(self) -> None:
        folder = self.path.parent
        folder.mkdir(parents=True, exist_ok=True)
        if self._lock is not None and os.path.samestat(os.fstat(self._lock), folder.stat()):
            return
        lock = lock_folder(folder)
        if self._lock is not None:
            os.close(self._lock)
        self._lock = lock

    def _follow_files(self) -> None:
        """SQLite goes on writing to files that were deleted or moved, and says nothing."""
        if self._db and all(_file_id(path) == id_ for path, id_ in self._files.items()):
            return
        replaced = _file_id(self.path) not in (None, self._files.get(self.path))
        if replaced and self.path.stat().st_size:
            raise OSError(0, "another file has taken its place. Move that away, or restart")
        try:
            self._lock_folder()
        except BlockingIOError:
            raise OSError(0, "another controller has taken the folder") from None
        if self._db or (self._files and not self.path.exists()):
            self._close_file()
            for suffix in ("", LOG, LOG_INDEX):  # what is left of them does not fit a new file
                beside(self.path, suffix).unlink(missing_ok=True)
            self._saved, self._files = Snapshot(), {}
            self._notice = f"{self.path}: it was deleted or moved, and has been written again."

    def _give_up(self, cause: object) -> str:
        self._given_up = (
            f"{self.path}: cannot be used: {cause}. It is left as it is, and nothing is saved. "
            "Mend it or move it away, and restart."
        )
        return self._given_up

    def _set_aside_log(self) -> None:
        beside(self.path, LOG).replace(kept := beside(self.path, f"{LOG}.left"))
        beside(self.path, LOG_INDEX).unlink(missing_ok=True)
        log.warning("%s is another copy's log, and is not applied to %s", kept, self.path.name)

    def _write(self, snapshot: Snapshot, at_once: bool) -> None:
        if not (self._db and self._wal):
            self._db, self._wal = self._open()
        with self._db as db:
            self._wal.sign(db)
            for table, key, new_rows in rows.changes(
                self._saved, snapshot, PARTS.keys() - {HISTORY}
            ):
                db.execute(f"DELETE FROM {table} WHERE key = ?", (key,))
                insert(db, table, key, new_rows)
            before, after = self._saved.timelines, snapshot.timelines
            for cable in {**before, **after}:
                if (old := before.get(cable, ())) is not (new := after.get(cable, ())):
                    _write_timeline(db, str(cable), old, new)
        self._saved = snapshot
        self._wal.note_commit()
        self._wal.empty() if at_once else self._wal.tick()

    def _open(self) -> tuple[sqlite3.Connection, WriteAheadLog]:
        db = sqlite3.connect(self.path, timeout=0)  # a wait would stall the switches' connections
        self._files = {self.path: _file_id(self.path)}
        try:
            migrate(db)
            # A backup that was copied here is about to change.
            db.executescript(f"DELETE FROM facts WHERE key = '{CHECKSUM}';")
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0;")
            db.executescript("PRAGMA synchronous = OFF;")  # the checkpoints wait for the disk
            is_empty(db)  # the first read makes the write-ahead log
            wal = WriteAheadLog(self.path, self._thread)
        except sqlite3.Error:
            db.close()
            raise
        self._files[beside(self.path, LOG)] = _file_id(beside(self.path, LOG))
        return db, wal

    def _close_file(self) -> None:
        """The log's connection is the last, so that SQLite's own checkpoint waits for the disk."""
        for opened in (self._db, self._wal):
            if opened:
                opened.close()
        self._db = self._wal = None


def lock_folder(folder: Path) -> int:
    """A descriptor that holds the lock. Raises `BlockingIOError` while a controller has it."""
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(lock)
        raise
    return lock


def _write_timeline(db: sqlite3.Connection, link: str, old: Timeline, new: Timeline) -> None:
    """Only the spans that differ are written."""
    if not new:
        db.execute(f"DELETE FROM {HISTORY} WHERE key = ?", (link,))
        return
    expired, head, tail = common(old, new)
    before = {*old[:expired], *old[expired + head : len(old) - tail]}
    after = {*new[head : len(new) - tail]}
    removed, added = (
        [(link, *row) for row in PARTS[HISTORY].rows(spans)]
        for spans in (before - after, sorted(after - before, key=lambda span: span.start))
    )
    same = 'key = ? AND state = ? AND start = ? AND "end" IS ? AND cause IS ?'
    db.executemany(f"DELETE FROM {HISTORY} WHERE {same}", removed)
    db.executemany(f"INSERT INTO {HISTORY} VALUES (?, ?, ?, ?, ?)", added)


def _file_id(path: Path) -> FileId | None:
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return found.st_dev, found.st_ino
