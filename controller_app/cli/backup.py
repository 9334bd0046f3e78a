"""`backup` and `restore`."""

from pathlib import Path
from typing import Annotated

from platformdirs import user_state_path
from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.availability.timeline import State
from controller_app.cli import options as opt
from controller_app.cli.output import print_json
from controller_app.cli.times import local_time
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import InputError
from controller_app.formats.outages.writer import iso_time
from controller_app.planning.wording import Json, counted
from controller_app.store import backups
from controller_app.store.state_file import FILE_NAME, LOG, beside
from controller_app.web.client import Client

#: For a long history on a slow machine.
BACKUP_S = 900.0


def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to write it.")],
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Read this state folder, and ask no controller.")
    ] = None,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Write a whole copy of a controller's state."""
    try:
        _check_target(file, state)
        with backups.replacing(file) as new:
            if state:
                backups.write_backup(backups.read_backup(state), new)
            else:
                new.write_bytes(_from_controller(Client(Address.parse(http, "--http"))))
            snapshot = backups.read_backup(new)
    except OSError as error:
        raise InputError(f"{file}: cannot write it: {error.strerror}.") from None
    answer = {"file": str(file), **_contents(snapshot)}
    print_json(answer) if as_json else print(f"Wrote {file}, with {_in_words(snapshot)}.")


def restore(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A backup, or any release's state file or folder.")
    ],
    state: Annotated[
        Path | None,
        Option(metavar="DIR", help="The stopped controller's.", show_default="your state folder"),
    ] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Put a backup into a stopped controller's state folder, and keep what it replaces."""
    folder = state or user_state_path("fatewise")
    if folder.is_file():
        raise InputError(f"--state {folder}: this is a file, and a folder is wanted.")
    try:
        snapshot = backups.read_backup(file)
    except InputError as error:
        raise InputError(f"{error} Nothing was changed.") from None
    kept = backups.restore(snapshot, folder)
    if as_json:
        print_json({"state": str(folder), "replaced": kept and str(kept), **_contents(snapshot)})
        return
    print(f"Restored {_in_words(snapshot)} into {folder}.")
    if kept:
        print(f"What was there is kept in {kept}.")


def _check_target(file: Path, state: Path | None) -> None:
    """Only an earlier backup is replaced."""
    if not file.exists():
        return
    if not file.is_file() or (file.stat().st_size and not backups.is_state_file(file)):
        raise InputError(f"{file}: it is there, and is no backup. Give another name.")
    sources = (state, state / FILE_NAME) if state else ()
    if beside(file, LOG).exists() or any(s.exists() and file.samefile(s) for s in sources):
        raise InputError(f"{file}: it is a controller's own state. Give another name.")


def _from_controller(client: Client) -> bytes:
    try:
        data: bytes = client.request("GET", "backup", timeout_s=BACKUP_S)
    except InputError:
        raise InputError(
            f"the controller at {client.address} is of an earlier release. Give its --state DIR, "
            "which works while it runs."
        ) from None
    return data


def _contents(snapshot: Snapshot) -> Json:
    spans = (span for timeline in snapshot.timelines.values() for span in timeline)
    return {
        "taken_at": iso_time(snapshot.alive_at),
        "switches": len(snapshot.bridges),
        "links": len(snapshot.fabric.cables),
        "outages": sum(span.state is State.DOWN for span in spans),
        "drains": len(snapshot.all_records.drains),
        "reservations": len(snapshot.reservations),
    }


def _in_words(snapshot: Snapshot) -> str:
    _, *counts = _contents(snapshot).values()
    things = map(counted, counts, ("switch", "link", "outage", "drain", "reservation"))
    return f"the state of {local_time(snapshot.alive_at)}: {', '.join(things)}"
