"""The TOPOLOGY argument of the planning commands."""

from pathlib import Path

from controller_app.formats.options import LogFormat
from controller_app.formats.topology.detect import load_topology
from controller_app.network.topology import Topology


def load_network(source: str, form: LogFormat | None = None) -> Topology:
    """A file, a topohub name, or one of the lab's built-in topologies. No user's code is run."""
    if "/" not in source and "." not in source and not Path(source).is_file():
        from mininet_topos.topologies.sources import load_spec

        return load_spec(source).topology
    return load_topology(source, form)
