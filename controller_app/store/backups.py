"""Backups: writing one, checking one, and putting one back into a state folder.

A backup is a state file that also has a checksum. So any release's state file restores too.
"""

import os
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path

from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError, InputError
from controller_app.store import rows, state_file
from controller_app.store.sqlite import lock_folder
from controller_app.store.state_file import CHECKSUM, FILE_NAME, JOURNAL, LOG, LOG_INDEX, beside
from controller_app.store.write_ahead_log import has_log_of_another

#: So much is written or summed before the controller gets a turn.
ROWS_A_TURN, BYTES_A_TURN = 500, 1 << 20
#: The checksum is that of the file with this in its place.
_BLANK = "?" * 64


def write_backup(snapshot: Snapshot, file: Path, give_way: Callable[[], object] = tuple) -> None:
    """Into a file that is new or empty. Raises `OSError`."""
    try:
        with closing(sqlite3.connect(file)) as db:
            db.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")
            state_file.migrate(db)
            with db:
                state_file.insert(db, "facts", CHECKSUM, [(_BLANK,)])
                for number, (table, key, row) in enumerate(_rows(snapshot), start=1):
                    state_file.insert(db, table, key, [row])
                    if number % ROWS_A_TURN == 0:
                        give_way()
    except sqlite3.OperationalError as error:
        raise OSError(0, str(error)) from None
    checksum = _checksum(file, _BLANK, give_way)
    with file.open("r+b") as opened:
        opened.seek(opened.read(BYTES_A_TURN).index(_BLANK.encode()))
        opened.write(checksum.encode())


def read_backup(source: Path) -> Snapshot:
    """From a backup, a state file or a state folder. Anything that is not whole is refused."""
    file = source / FILE_NAME if source.is_dir() else source
    try:
        file.open("rb").close()
        with closing(sqlite3.connect(":memory:")) as copy:
            with_log = beside(file, LOG).exists() and not has_log_of_another(file)
            state_file.copy_pages(file, copy, with_log)
            snapshot = state_file.load(copy, file, "integrity_check")
            stated = snapshot.alive_at and state_file.fact(copy, CHECKSUM)
        if stated and not with_log and stated != _checksum(file, str(stated)):
            raise ValueError("its checksum is wrong")
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}.") from None
    except (sqlite3.Error, state_file.OutOfReach, *rows.DAMAGED) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{file}: it is damaged, or is no backup: {cause}.") from None
    except FatewiseError as error:
        raise InputError(str(error)) from None
    if not snapshot.alive_at:
        raise InputError(f"{file}: it holds no state.")
    return snapshot


def restore(snapshot: Snapshot, folder: Path) -> Path | None:
    """Make it the folder's state. Returns the subfolder that keeps what was there, if any was."""
    restored = replace(snapshot, restored_at=max(time.time(), snapshot.alive_at + 0.001))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            stack.callback(os.close, lock_folder(folder))
            with replacing(folder / FILE_NAME) as new:
                write_backup(restored, new)
                if os.geteuid() == 0:  # the controller may have a user of its own
                    os.chown(new, folder.stat().st_uid, folder.stat().st_gid)
                return _keep_aside(folder / FILE_NAME)
    except BlockingIOError:
        raise FatewiseError(f"{folder}: a controller is using it. Stop that first.") from None
    except OSError as error:
        raise FatewiseError(f"{folder}: cannot restore there: {error.strerror}.") from None


@contextmanager
def replacing(file: Path) -> Iterator[Path]:
    """A new file, which takes the place of this one once it is whole and on the disk."""
    new = beside(file, f".{os.getpid()}.part")
    try:
        new.write_bytes(b"")
        yield new
        _sync(new)
        new.replace(file)
        _sync(file.parent)
    finally:
        new.unlink(missing_ok=True)


def is_state_file(file: Path) -> bool:
    """By its header alone, so it may be damaged."""
    with file.open("rb") as opened:
        return opened.read(72)[68:] == state_file.APPLICATION_ID.to_bytes(4, "big")


def _keep_aside(file: Path) -> Path | None:
    """All is copied before anything is removed, so an interruption leaves a state in the folder."""
    if not (found := [f for end in ("", LOG, JOURNAL) if (f := beside(file, end)).exists()]):
        return None
    stamp = time.strftime("replaced-%Y%m%d-%H%M%S")
    taken = len([*file.parent.glob(f"{stamp}*")])
    (kept := file.with_name(f"{stamp}.{taken + 1}" if taken else stamp)).mkdir()
    for each in found:
        _sync(Path(shutil.copy2(each, kept)))
    for end in (LOG, LOG_INDEX, JOURNAL):
        beside(file, end).unlink(missing_ok=True)
    return kept


def _rows(snapshot: Snapshot) -> Iterator[tuple[str, str, rows.Row]]:
    for table, part in rows.PARTS.items():
        for key, value in part.entries(snapshot).items():
            yield from ((table, part.key(key), row) for row in part.rows(value))


def _checksum(file: Path, stated: str, give_way: Callable[[], object] = tuple) -> str:
    with file.open("rb") as opened:
        digest = sha256(opened.read(BYTES_A_TURN).replace(stated.encode(), _BLANK.encode(), 1))
        for part in iter(partial(opened.read, BYTES_A_TURN), b""):
            digest.update(part)
            give_way()
    return digest.hexdigest()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
