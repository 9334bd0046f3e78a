"""A controller's snapshot in its state folder. Each save writes only what changed, atomically.

Trouble with the file never stops the controller. A full disk or a lock fails the saves while it
lasts. Reading needs no room on the disk, and a file that is out of reach is read once it can be. A
damaged file is never written to, and the controller does without it. A file that is deleted is
written again.
"""

import errno
import fcntl
import os
import sqlite3
from collections import defaultdict
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path

from controller_app.availability.timeline import Timeline, common
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError
from controller_app.store import rows
from controller_app.store.rows import HISTORY, PARTS, SCHEMAS, VERSION

FILE_NAME = "fatewise.sqlite"
APPLICATION_ID = 0x46415445  # "FATE"
#: How often "still watching" is written. At most this much known time is lost in a crash.
HEARTBEAT_S = 1.0

#: A device and an inode.
FileId = tuple[int, int]


class Unavailable(FatewiseError):
    """The file cannot be read for now, which says nothing of what it holds."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path}: cannot be read yet: {cause}. Until it can, the controller stands by, and "
            "the switches keep their rules."
        )


class Store:
    """The SQLite file, and a lock on its folder."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._lock: int | None = None
        self._db: sqlite3.Connection | None = None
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
                with closing(sqlite3.connect(":memory:")) as copy:
                    _copy(self.path, copy)
                    self._saved, self._files = self._load(copy), {self.path: file_id}
        except OSError as error:
            raise Unavailable(self.path, error.strerror) from None
        except (sqlite3.Error, *rows.DAMAGED) as error:
            self._give_up(error)
        return self._saved.closed()

    def save(self, snapshot: Snapshot, at_once: bool = True) -> None:
        """After an error nothing is lost: the next save writes these changes too."""
        _ = self.remembered  # a file is never written before it has been read
        if self._given_up:
            raise FatewiseError(self._given_up)
        if not at_once:
            if self._failure and snapshot.alive_at - self._failure[0] < HEARTBEAT_S:
                raise self._failure[1].with_traceback(None)
            if (
                snapshot == self._saved
                and abs(snapshot.alive_at - self._saved.alive_at) < HEARTBEAT_S
            ):
                return
        try:
            self._follow_files()
            self._write(snapshot)
        except (sqlite3.OperationalError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            self._failure = snapshot.alive_at, FatewiseError(f"{self.path}: cannot save: {cause}.")
            raise self._failure[1] from None
        except sqlite3.Error as error:
            raise FatewiseError(self._give_up(error)) from None
        self._saved, self._failure = snapshot, None

    def take_notice(self) -> str | None:
        """What the saves so far have had to mend, once."""
        notice, self._notice = self._notice, None
        return notice

    def close(self) -> None:
        if self._db:
            self._db.close()
        if self._lock is not None:
            os.close(self._lock)

    def _lock_folder(self) -> None:
        folder = self.path.parent
        folder.mkdir(parents=True, exist_ok=True)
        if self._lock is not None and os.path.samestat(os.fstat(self._lock), folder.stat()):
            return
        lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(lock)
            raise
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
            if self._db:
                self._db.close()
            for suffix in ("", "-wal", "-shm"):  # any one of them is worthless without the others
                Path(f"{self.path}{suffix}").unlink(missing_ok=True)
            self._db, self._saved, self._files = None, Snapshot(), {}
            self._notice = f"{self.path}: it was deleted or moved, and has been written again."

    def _give_up(self, cause: object) -> str:
        self._given_up = (
            f"{self.path}: cannot be used: {cause}. It is left as it is, and nothing is saved. "
            "Mend it or move it away, and restart."
        )
        return self._given_up

    def _load(self, db: sqlite3.Connection) -> Snapshot:
        db.execute("PRAGMA temp_store = MEMORY")  # or a long history is sorted on the disk
        (owner,), (version,), (verdict,) = (
            db.execute(f"PRAGMA {pragma}").fetchone()
            for pragma in ("application_id", "user_version", "quick_check(1)")
        )
        if _is_empty(db):
            return Snapshot()
        if owner != APPLICATION_ID:
            raise FatewiseError(f"{self.path}: it is another program's. Change --state.")
        rows.check_version(version, str(self.path))
        if verdict != "ok":
            raise sqlite3.DatabaseError("it is damaged")
        tables = {
            table: db.execute(f"SELECT * FROM {table} ORDER BY {_order(table)}").fetchall()
            for table in PARTS
            if f"TABLE {table} " in "".join(SCHEMAS[:version])
        }
        return rows.to_snapshot(defaultdict(list, tables))

    def _write(self, snapshot: Snapshot) -> None:
        db = self._db = self._db or self._open()
        with db:
            for table, key, new_rows in rows.changes(
                self._saved, snapshot, PARTS.keys() - {HISTORY}
            ):
                db.execute(f"DELETE FROM {table} WHERE key = ?", (key,))
                for row in new_rows:
                    db.execute(f"INSERT INTO {table} VALUES (?{', ?' * len(row)})", (key, *row))
            before, after = self._saved.timelines, snapshot.timelines
            for cable in {**before, **after}:
                if (old := before.get(cable, ())) is not (new := after.get(cable, ())):
                    _write_timeline(db, str(cable), old, new)

    def _open(self) -> sqlite3.Connection:
        db = sqlite3.connect(self.path, timeout=0)  # a wait would stall the switches' connections
        self._files = {self.path: _file_id(self.path)}
        try:
            (version,) = (0,) if _is_empty(db) else db.execute("PRAGMA user_version").fetchone()
            if version < VERSION:
                marks = (
                    f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
                )
                db.executescript(f"BEGIN; {marks} {''.join(SCHEMAS[version:])} COMMIT;")
            # A commit then survives the process's death without waiting for the disk.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            _is_empty(db)  # the first read makes the write-ahead log
        except sqlite3.Error:
            db.close()
            raise
        log = Path(f"{self.path}-wal")
        self._files[log] = _file_id(log)
        return db


def _copy(path: Path, copy: sqlite3.Connection) -> None:
    """Copies the database's pages, so that trouble in reaching them is never taken for damage.

    SQLite's usual way to read makes a log and an index of it, which takes room. Where that fails,
    and not for a lock, no other program has the file open. So it can be read without locks: with
    the log's index in memory, or if there is no log, as a file that does not change.
    """

    def read(parameters: str, locking: str = "NORMAL") -> None:
        uri = f"{path.absolute().as_uri()}?{parameters}"
        with closing(sqlite3.connect(uri, uri=True, timeout=0)) as db:
            # `backup` would wait for a lock without end, so the lock is taken first.
            db.executescript(f"PRAGMA locking_mode = {locking}; BEGIN; PRAGMA schema_version;")
            db.backup(copy)

    try:
        if Path(f"{path}-journal").exists():  # a transaction that was cut short is rolled back
            return read("mode=rw")
        try:
            read("mode=ro")
        except sqlite3.OperationalError as error:
            if "lock" in str(error):  # Python 3.10 gives no error codes
                raise
            has_log = Path(f"{path}-wal").exists()
            read("mode=ro&vfs=unix-none" if has_log else "immutable=1", "EXCLUSIVE")
    except sqlite3.OperationalError as error:
        raise Unavailable(path, error) from None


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


def _order(table: str) -> str:
    return 'start, "end" IS NULL, "end", rowid' if table == HISTORY else "rowid"


def _file_id(path: Path) -> FileId | None:
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return found.st_dev, found.st_ino


def _is_empty(db: sqlite3.Connection) -> bool:
    return not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
