"""`reproduce`."""

from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table, tell
from controller_app.cli.progress import progress
from controller_app.errors import InputError, did_you_mean
from controller_app.planning.wording import Table
from controller_app.studies.study import Findings, Setup, Sheet

STUDIES = ("ahw", "backup", "mrc", "widest", "domains")
_TAKING_DATA = ("ahw", "mrc")
#: A longer sheet is only written.
MOST_PRINTED_ROWS = 40


def reproduce(
    study: Annotated[str, Argument(help=f"One of: {', '.join(STUDIES)}.")],
    quick: Annotated[bool, Option("--quick", help="A small run.")] = False,
    seed: Annotated[
        int, Option(min=0, metavar="N", help="The same seed gives the same result.")
    ] = 0,
    data: Annotated[
        Path | None,
        Option(metavar="PATH", help="For ahw, Rocketfuel's folder. For mrc, traffic matrices."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the plots and data.", show_default="reproduce-STUDY"),
    ] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Run a paper's experiment on Fatewise's own code, and check the paper's claims."""
    from controller_app.studies.files import write_files  # matplotlib is slow to import

    if study not in STUDIES:
        raise InputError(
            f'no study "{study}": there are {", ".join(STUDIES)}.{did_you_mean(study, STUDIES)}'
        )
    if data and study not in _TAKING_DATA:
        raise InputError(f"--data is for {' and '.join(_TAKING_DATA)}.")
    folder = out or Path(f"reproduce-{study}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with progress("Simulating", 1) as advance:
            module = import_module(f"controller_app.studies.{study}")
            found: Findings = module.run(Setup(quick, seed, data, advance))
        _print(found, as_json)
        tell(f"Wrote {', '.join(file.name for file in write_files(found, folder))} in {folder}")
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}. Change --out.") from None


def _print(found: Findings, as_json: bool) -> None:
    if as_json:
        print_json(
            {"claims": [asdict(c) | {"note": "" if c.holds else c.note} for c in found.claims]}
        )
        return
    for sheet in found.sheets:
        if len(sheet.rows) <= MOST_PRINTED_ROWS:
            print(f"{sheet.title}:")
            print_table(_table(sheet))
            print()
    for claim in found.claims:
        print(f"{'Holds' if claim.holds else 'Does not hold'}: {claim.claim}.")
        print(f"  published: {claim.published}; measured: {claim.measured}")
        if claim.note and not claim.holds:
            print(f"  {claim.note}")


def _table(sheet: Sheet) -> Table:
    headings = tuple(f"{'>' * (not isinstance(v, str))}{name}" for name, v in sheet.rows[0].items())
    return Table(headings, [[*map(_cell, row.values())] for row in sheet.rows])


def _cell(value: str | float) -> str:
    return f"{value:.{3 if abs(value) < 10 else 1}f}" if isinstance(value, float) else str(value)
