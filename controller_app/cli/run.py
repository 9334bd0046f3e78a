"""`run`: a launcher for the app, with the controller's options on its command line."""

import inspect
import logging
import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from controller_app.cli.config import OPTIONS, load_config


def run(
    context: Context,
    config: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Any of these options, and reservations, in YAML. SIGHUP reads it again.",
        ),
    ] = None,
    **values: Any,
) -> None:
    """Run the controller. It needs no file: it discovers the network."""
    sources = {name: context.get_parameter_source(name) for name in values}
    given = {name: values[name] for name, how in sources.items() if how and how.name != "DEFAULT"}
    loaded = (load := partial(load_config, config, given))()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)

    os.environ["FATEWISE_FRAMEWORK"] = loaded.startup.framework
    from controller_app.daemon.launcher import launch

    launch(loaded, reload=load)


_OWN = list(inspect.signature(run).parameters.values())[:-1]
vars(run)["__signature__"] = inspect.Signature([*_OWN, *OPTIONS.values()])
