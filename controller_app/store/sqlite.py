"""A controller's memory in its state folder. Each save writes only what changed, atomically."""

import fcntl
import sqlite3
from math import inf
from pathlib import Path

from controller_app.control.memory import Memory
from controller_app.errors import FatewiseError
from controller_app.store.rows import PARTS, SCHEMA, VERSION, Part, to_memory

FILE_NAME = "fatewise.sqlite"
APPLICATION_ID = 0x46415445  # "FATE"
#: How often "still watching" is written. At most this much known time is lost in a crash.
HEARTBEAT_S = 1.0


class Store:
    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("w")
        except OSError as error:
            raise FatewiseError(
                f"{folder}: cannot keep state there: {error.strerror}. Choose another with --state."
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Waiting for a lock would stall the switches' connections.
            self._db = sqlite3.connect(self.path, timeout=0)
            self._prepare()
            self.remembered = self._load()
        except BlockingIOError:
            raise FatewiseError(
                f"{folder}: another controller is using it. Stop that one, or change --state."
            ) from None
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise FatewiseError(
                f"{self.path}: cannot be used: {error}. Move it away, or change --state."
            ) from None
        self._saved = self.remembered
        self._saved_at = -inf

    def save(self, memory: Memory, now: float) -> None:
        """After an error nothing is lost: the next save writes these changes too."""
        if memory == self._saved and now - self._saved_at < HEARTBEAT_S:
            return
        try:
            with self._db:
                for table, part in PARTS.items():
                    self._save_part(table, part, memory)
                self._db.execute("REPLACE INTO facts VALUES ('alive_at', ?)", (now,))
        except sqlite3.Error as error:
            raise FatewiseError(f"{self.path}: cannot save: {error}.") from None
        self._saved, self._saved_at = memory, now

    def close(self) -> None:
        self._db.close()
        self._lock.close()

    def _prepare(self) -> None:
        (owner,), (version,), (tables,) = (
            self._db.execute(query).fetchone()
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if not tables:
            marks = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
            self._db.executescript(f"BEGIN; {marks} {SCHEMA} COMMIT;")
        elif owner != APPLICATION_ID:
            raise ValueError("it is another program's database")
        elif version != VERSION:
            raise ValueError(f"it has format {version}, and this release reads format {VERSION}")
        # A commit then survives the process's death without waiting for the disk.
        self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")

    def _load(self) -> Memory:
        with self._db:  # what happened after the last sign of life is unknown
            alive_at = "(SELECT value FROM facts WHERE key = 'alive_at')"
            self._db.execute(
                f'UPDATE intervals SET "end" = max(start, {alive_at}) WHERE "end" IS NULL'
            )
        return to_memory(
            {t: self._db.execute(f"SELECT * FROM {t} ORDER BY rowid").fetchall() for t in PARTS}
        )

    def _save_part(self, table: str, part: Part, memory: Memory) -> None:
        old, new = part.entries(self._saved), part.entries(memory)
        if old == new:
            return
        for key in old.keys() | new.keys():
            if old.get(key) != new.get(key):
                self._db.execute(f"DELETE FROM {table} WHERE key = ?", (part.key(key),))
                for row in part.rows(new[key]) if key in new else ():
                    marks = ", ?" * len(row)
                    self._db.execute(
                        f"INSERT INTO {table} VALUES (?{marks})", (part.key(key), *row)
                    )
