"""One SQLite file of the stored state: reading it without changing it, and making its tables."""

import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError
from controller_app.store import rows
from controller_app.store.rows import HISTORY, PARTS, SCHEMAS, VERSION

FILE_NAME = "fatewise.sqlite"
APPLICATION_ID = 0x46415445  # "FATE"
#: The files that SQLite keeps beside a database end in these.
LOG, LOG_INDEX, JOURNAL = "-wal", "-shm", "-journal"
#: The fact in which a backup has the SHA-256 of its bytes.
CHECKSUM = "checksum"


class OutOfReach(Exception):
    """The file cannot be read for now, which says nothing of what it holds."""


class Foreign(FatewiseError):
    """It is a database of another program."""


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def copy_pages(path: Path, copy: sqlite3.Connection, with_log: bool = True) -> None:
    """Copies the database's pages, so that trouble in reaching them is never taken for damage.

    SQLite's usual way to read makes a log and an index of it, which takes room. Where that fails,
    and not for a lock, no other program has the file open. So it can be read without locks: with
    the log's index in memory, or if there is no log, as a file that does not change.
    """

    def read(parameters: str, locking: str = "NORMAL") -> None:
        with closing(connect(path, parameters)) as db:
            # `backup` would wait for a lock without end, so the lock is taken first.
            db.executescript(f"PRAGMA locking_mode = {locking}; BEGIN; PRAGMA schema_version;")
            db.backup(copy)

    try:
        if beside(path, JOURNAL).exists():  # a transaction that was cut short is rolled back
            return read("mode=rw")
        try:
            read("mode=ro" if with_log else "immutable=1")
        except sqlite3.OperationalError as error:
            if "lock" in str(error):  # Python 3.10 gives no error codes
                raise
            has_log = with_log and beside(path, LOG).exists()
            read("mode=ro&vfs=unix-none" if has_log else "immutable=1", "EXCLUSIVE")
    except sqlite3.OperationalError as error:
        raise OutOfReach(error) from None


def connect(path: Path, parameters: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?{parameters}", uri=True, timeout=0)


def load(db: sqlite3.Connection, path: Path, check: str = "quick_check") -> Snapshot:
    """Raises `sqlite3.Error` or one of `rows.DAMAGED` for a file that is damaged."""
    db.execute("PRAGMA temp_store = MEMORY")  # or a long history is sorted on the disk
    (owner,), (version,), (verdict,) = (
        db.execute(f"PRAGMA {pragma}").fetchone()
        for pragma in ("application_id", "user_version", f"{check}(1)")
    )
    if is_empty(db):
        return Snapshot()
    if owner != APPLICATION_ID:
        raise Foreign(f"{path}: it is another program's.")
    rows.check_version(version, str(path))
    if verdict != "ok":
        raise sqlite3.DatabaseError("it is damaged")
    tables = {
        table: db.execute(f"SELECT * FROM {table} ORDER BY {_order(table)}").fetchall()
        for table in PARTS
        if f"TABLE {table} " in "".join(SCHEMAS[:version])
    }
    return rows.to_snapshot(defaultdict(list, tables))


def migrate(db: sqlite3.Connection) -> None:
    """Make the tables that an empty file, or one of an earlier version, lacks."""
    (version,) = (0,) if is_empty(db) else db.execute("PRAGMA user_version").fetchone()
    if version < VERSION:
        marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
        db.executescript(f"BEGIN; {marks} {''.join(SCHEMAS[version:])} COMMIT;")


def fact(db: sqlite3.Connection, key: str) -> object:
    """One that is of the file, and so no part of the snapshot. None if it has none."""
    found = db.execute("SELECT value FROM facts NOT INDEXED WHERE key = ?", (key,)).fetchone()
    return found and found[0]


def insert(db: sqlite3.Connection, table: str, key: str, new_rows: list[rows.Row]) -> None:
    for row in new_rows:
        db.execute(f"INSERT INTO {table} VALUES (?{', ?' * len(row)})", (key, *row))


def is_empty(db: sqlite3.Connection) -> bool:
    return not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]


def _order(table: str) -> str:
    return 'start, "end" IS NULL, "end", rowid' if table == HISTORY else "rowid"
