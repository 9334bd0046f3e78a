"""A controller's snapshot in its state folder. Each save writes only what changed, atomically.

Trouble with the file never stops the controller. A full disk or a lock fails the saves while it
lasts. A file that cannot be read is never written to, and the controller does without it.
"""

import errno
import fcntl
import os
import sqlite3
from collections import defaultdict
from contextlib import closing
from itertools import takewhile
from pathlib import Path

from controller_app.availability.timeline import Timeline
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError
from controller_app.store import rows
from controller_app.store.rows import HISTORY, PARTS, SCHEMAS, VERSION

FILE_NAME = "fatewise.sqlite"
APPLICATION_ID = 0x46415445  # "FATE"
#: How often "still watching" is written. At most this much known time is lost in a crash.
HEARTBEAT_S = 1.0


class Store:
    """The SQLite file, and a lock on its folder."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._lock: int | None = None
        self._db: sqlite3.Connection | None = None
        self._saved = Snapshot()
        self._given_up: str | None = None
        self._failure: tuple[float, FatewiseError] | None = None
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if self.path.exists():
                self._saved = self._load()
        except BlockingIOError:
            raise FatewiseError(
                f"{folder}: another controller is using it. Stop that one, or change --state."
            ) from None
        except OSError as error:
            if error.errno != errno.ENOSPC:
                cause = f"cannot keep state there: {error.strerror}"
                raise FatewiseError(f"{folder}: {cause}. Choose another with --state.") from None
            self._give_up(error.strerror)
        except (sqlite3.Error, *rows.DAMAGED) as error:
            self._give_up(error)
        self.remembered = self._saved.closed()

    def save(self, snapshot: Snapshot, at_once: bool = True) -> None:
        """After an error nothing is lost: the next save writes these changes too."""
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
            self._write(snapshot)
        except sqlite3.OperationalError as error:
            self._failure = snapshot.alive_at, FatewiseError(f"{self.path}: cannot save: {error}.")
            raise self._failure[1] from None
        except sqlite3.Error as error:
            raise FatewiseError(self._give_up(error)) from None
        self._saved, self._failure = snapshot, None

    def close(self) -> None:
        if self._db:
            self._db.close()
        if self._lock is not None:
            os.close(self._lock)

    def _give_up(self, cause: object) -> str:
        self._given_up = (
            f"{self.path}: cannot be used: {cause}. It is left as it is, and nothing is saved. "
            "Mend it or move it away, and restart."
        )
        return self._given_up

    def _load(self) -> Snapshot:
        with closing(sqlite3.connect(f"{self.path.absolute().as_uri()}?mode=ro", uri=True)) as db:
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
                table: db.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall()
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
        try:
            (version,) = (0,) if _is_empty(db) else db.execute("PRAGMA user_version").fetchone()
            if version < VERSION:
                marks = (
                    f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
                )
                db.executescript(f"BEGIN; {marks} {''.join(SCHEMAS[version:])} COMMIT;")
            # A commit then survives the process's death without waiting for the disk.
            db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
        except sqlite3.Error:
            db.close()
            raise
        return db


def _write_timeline(db: sqlite3.Connection, link: str, old: Timeline, new: Timeline) -> None:
    """A long one mostly loses spans at its start and changes at its end. The rest is left."""
    expired = old.index(new[0]) if new and new[0] in old else len(old)
    both = zip(old[expired:], new, strict=False)
    kept = sum(1 for _ in takewhile(lambda spans: spans[0] == spans[1], both))
    for order, count in (("ASC", expired), ("DESC", len(old) - expired - kept)):
        some = f"SELECT rowid FROM {HISTORY} WHERE key = ? ORDER BY rowid {order} LIMIT ?"
        db.execute(f"DELETE FROM {HISTORY} WHERE rowid IN ({some})", (link, count))
    added = [(link, *row) for row in PARTS[HISTORY].rows(new[kept:])]
    db.executemany(f"INSERT INTO {HISTORY} VALUES (?, ?, ?, ?, ?)", added)


def _is_empty(db: sqlite3.Connection) -> bool:
    return not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
