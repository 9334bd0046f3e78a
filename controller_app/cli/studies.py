"""`reproduce`."""

from dataclasses import asdict
from importlib import import_module
from typing import Annotated

from typer import Argument, Option

from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table
from controller_app.cli.progress import progress
from controller_app.errors import InputError, did_you_mean
from controller_app.studies.claims import Findings

STUDIES = ("widest",)


def reproduce(
    study: Annotated[str, Argument(help=f"One of: {', '.join(STUDIES)}.")],
    quick: Annotated[bool, Option("--quick", help="A small run.")] = False,
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 0,
    as_json: opt.AsJson = False,
) -> None:
    """Run a paper's experiment on Fatewise's own code, and check the paper's claims."""
    if study not in STUDIES:
        raise InputError(
            f'no study "{study}": there is {", ".join(STUDIES)}.{did_you_mean(study, STUDIES)}'
        )
    module = import_module(f"controller_app.studies.{study}")
    with progress("Simulating", module.STEPS) as advance:
        found: Findings = module.run(quick, seed, advance)
    if as_json:
        print_json({"claims": [*map(asdict, found.claims)]})
        return
    print_table(found.data)
    for claim in found.claims:
        print(f"\n{'Holds' if claim.holds else 'Does not hold'}: {claim.claim}.")
        print(f"  published: {claim.published}; measured: {claim.measured}")
