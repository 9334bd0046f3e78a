"""Mininet's own topologies, and those in a user's custom file, as Mininet builds them."""

import re
from collections.abc import Callable, Mapping
from typing import Any
from unittest.mock import patch

from mininet import topo, topolib
from mininet.net import Mininet
from mininet.util import splitArgs

from controller_app.errors import InputError, did_you_mean
from controller_app.user_code import calling, explain, load_module

STOCK: Mapping[str, Callable[..., Any]] = {
    "single": topo.SingleSwitchTopo,
    "linear": topo.LinearTopo,
    "tree": topolib.TreeTopo,
    "torus": topolib.TorusTopo,
}
MAX_NODES = 5000

_FILE = re.compile(r"(?P<file>.*\.py)(:(?P<choice>.*))?")


def is_custom_file(source: str) -> bool:
    return bool(_FILE.fullmatch(source))


def build_topo(source: str) -> Any:
    """From "tree,2,3", "mine.py" or "mine.py:NAME,ARG". The arguments are read as `mn` does."""
    found = _FILE.fullmatch(source)
    file, choice = (found["file"], found["choice"] or "") if found else ("", source)
    name, arguments, keywords = splitArgs(choice)
    make = _chosen(file, name) if file else STOCK[name]
    add_node = topo.Topo.addNode

    def add_within_the_limit(self: Any, node: str, **options: Any) -> Any:
        if len(self.g.node) >= MAX_NODES:
            raise InputError(f"{source}: the lab holds at most {MAX_NODES:,} switches and hosts.")
        return add_node(self, node, **options)

    try:
        with calling(source), patch.object(topo.Topo, "addNode", add_within_the_limit):
            built = make(*arguments, **keywords)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{source}: {explain(error, file)}.") from None
    if not isinstance(built, topo.Topo):
        raise InputError(f"{source}: this gives a {type(built).__name__}, and no Mininet Topo.")
    return built


def _chosen(file: str, name: str) -> Callable[..., Any]:
    """From its `topos`, or without that, from the Topo classes that it defines."""
    refusal = RuntimeError('it starts a network. Put that under `if __name__ == "__main__":`')
    with (
        patch.object(Mininet, "__init__", side_effect=refusal),
        patch("mininet.clean.cleanup", side_effect=refusal),
    ):
        module = load_module(file, file)
    topos = getattr(module, "topos", None) or {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type)
        and issubclass(value, topo.Topo)
        and value.__module__ == module.__name__
    }
    if not (topos and isinstance(topos, dict)):
        raise InputError(f"{file}: it has no dict `topos`, and no subclass of Mininet's Topo.")
    names = [*map(str, topos)]
    if not name and len(names) > 1:
        raise InputError(f"{file} has {', '.join(names)}. Choose one, as in {file}:{names[0]}")
    if name and name not in names:
        raise InputError(f'{file} has {", ".join(names)}, not "{name}".{did_you_mean(name, names)}')
    make: Callable[..., Any] = [*topos.values()][names.index(name) if name else 0]
    return make
