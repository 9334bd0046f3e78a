"""`fatewise check`, which says what a file holds."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from controller_app.cli import options as opt
from controller_app.cli.networks import load_network
from controller_app.cli.output import (
    print_json,
)
from controller_app.cli.planning import TopologyOption
from controller_app.formats import notes
from controller_app.formats.kinds import is_config, is_log
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log


def check(
    file: Annotated[
        str, Argument(metavar="FILE", help="A topology, an outage log or a configuration.")
    ],
    *,
    topology: TopologyOption = None,
    log_format: LogFormat,
    as_json: opt.AsJson = False,
) -> None:
    """Read a topology, log or configuration, and say what is in it or what is wrong with it."""
    from controller_app.planning import summary  # which needs networkx, a slow import

    if not topology and is_config(Path(file)):
        from controller_app.cli.config import check_config

        found = check_config(Path(file))
        facts = (f"{key}: {value}" for key, value in found.items() if value and key != "kind")
        lines = ["a configuration", *facts]
    else:
        network = load_network(topology, log_format) if topology else None
        as_log = network or is_log(file, log_format)
        with notes.accounting(file) as account:
            if as_log:
                found = summary.log_summary(read_log(file, network, log_format))
            else:
                found = summary.topology_summary(load_network(file, log_format))
        lines = (summary.log_lines if as_log else summary.topology_lines)(found)
        lines += [*account.notes, *summary.account_lines(account)]
        found |= {"notes": account.notes, "account": summary.account_summary(account)}
    if as_json:
        print_json(found)
    else:
        print(f"{file}:", "\n  ".join(lines))
