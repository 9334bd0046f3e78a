"""What a TOPOLOGY argument of the lab can be, and how each kind becomes a spec."""

from inspect import signature
from pathlib import Path

from controller_app.errors import InputError, did_you_mean
from controller_app.formats.options import LogFormat
from controller_app.formats.topology.detect import load_topology
from mininet_topos.custom import BUILT_IN, layout_of
from mininet_topos.topologies.mininet_files import STOCK, build_stock, is_custom_file, run_file
from mininet_topos.topologies.spec import LabSpec
from mininet_topos.topologies.wiring import to_spec


def is_built_in(source: str) -> bool:
    """A file of the same name comes first, unless the lab has always had that name."""
    name = source.split(",")[0]
    return name in BUILT_IN or (name in STOCK and not Path(source).is_file())


def load_spec(source: str, form: LogFormat | None = None) -> LabSpec:
    """A built-in topology such as "ring,6", a topohub name, a file, or a Mininet custom file."""
    name, *sizes = source.split(",")
    if name in BUILT_IN:
        return _built_in(source, name, sizes)
    if is_custom_file(source):
        return to_spec(run_file(source), source)
    if is_built_in(source):
        return to_spec(build_stock(source), source)
    hint = did_you_mean(name, [*BUILT_IN, *STOCK])
    if hint and "/" not in source and not Path(source).exists():
        raise InputError(f"{source}: no such file or built-in topology.{hint}")
    topology = load_topology(source, form)
    return LabSpec.wired(layout_of(topology), topology)


def _built_in(source: str, name: str, sizes: list[str]) -> LabSpec:
    most = len(signature(BUILT_IN[name]).parameters)
    if len(sizes) > most or not all(size.isdecimal() and len(size) < 3 for size in sizes):
        raise InputError(
            f"{source}: use ring,SWITCHES, fattree,PORTS or multihomed,SITES,UPLINKS "
            "(each up to 99), conduit or domains."
        )
    try:
        layout = BUILT_IN[name](*map(int, sizes))
    except ValueError as error:
        raise InputError(f"{source}: {error}.") from None
    return LabSpec.of(layout, source)
