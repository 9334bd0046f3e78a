"""Mininet's own topologies, and the networks in users' files, as Mininet would build them."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any
from unittest.mock import patch

from mininet import topo, topolib
from mininet.util import splitArgs

from controller_app.errors import FatewiseError, InputError
from controller_app.launch import module_command
from controller_app.user_code import explain

STOCK: Mapping[str, Callable[..., Any]] = {
    "single": topo.SingleSwitchTopo,
    "linear": topo.LinearTopo,
    "tree": topolib.TreeTopo,
    "torus": topolib.TorusTopo,
}
MAX_NODES = 5000

#: A network as `recording.py` writes it down: its `switches`, `hosts`, `wires` and `commands`.
Recorded = dict[str, Any]

_FILE = re.compile(r"(?P<file>.*\.py)(:(?P<choice>.*))?")
_PYTHON_2 = re.compile(
    r"Missing parentheses|multiple exception types|leading zeros|inconsistent use of tabs"
    r"|'(xrange|raw_input|unicode|basestring|long|iter(items|keys|values)|has_key|maxint)'"
    r"|No module named '(ConfigParser|Queue|commands|cPickle|urllib2|StringIO|thread|sets)'"
    r"|'float' object cannot be interpreted as an integer"
)
#: What a file finds in place of these programs. `mn -c` would end the machine's other labs.
_STAND_INS = {"mn": "", "sudo": 'while [ "${1#-}" != "$1" ]; do shift; done; exec "$@"'}
_INSIDE = """mount -t tmpfs tmpfs /run || exit
[ -z "$1" ] || mount --bind "$2" "$1" || exit
shift 2; "$@" """


def is_custom_file(source: str) -> bool:
    return bool(_FILE.fullmatch(source))


def is_python_2(error: BaseException) -> bool:
    return bool(_PYTHON_2.search(str(error)))


def build_stock(source: str) -> Recorded:
    """From such as "tree,2,3". The arguments are read as `mn` does."""
    name, arguments, keywords = splitArgs(source)
    try:
        with limiting_nodes():
            built = STOCK[name](*arguments, **keywords)
    except Exception as error:
        cause = error if isinstance(error, InputError) else explain(error, "")
        raise InputError(f"{source}: {cause}.") from None
    return {
        "switches": {name: built.nodeInfo(name) for name in built.switches()},
        "hosts": {name: {} for name in built.hosts()},
        "wires": [wire for *_, wire in built.links(sort=True, withInfo=True)],
    }


def run_file(source: str) -> Recorded:
    """From "mine.py", "mine.py:NAME,ARG", or a script with its arguments: "mine.py:ARG,ARG".

    A dict `topos` comes before the script's own network, and that before a bare Topo class.
    """
    file, choice = (found := _FILE.findall(source)[0])[0], found[2]
    try:
        has_main = b"__main__" in Path(file).read_bytes()
    except OSError:
        raise InputError(f"{file}: no such file.") from None
    taken = _record(file, "import", choice)
    is_offered = taken["kind"] == "topos" and "wires" in taken
    is_settled = taken["kind"] == "script" or taken["named"]
    # A script may give its routers their routes after the start.
    if has_main and not is_settled and (not is_offered or _has_routers(taken)):
        script = _record(file, "main", choice)
        if "wires" in script:
            taken = taken if is_offered and _ends(script) != _ends(taken) else script
        elif "wires" not in taken and script["error"]:
            taken = script
    print(taken["output"], end="", file=sys.stderr)
    if "wires" not in taken:
        error = taken["error"] or "it builds no Mininet"
        raise InputError(f"{source}: {error}{'.' * (error[-1] not in '.?')}")
    return taken


@contextmanager
def limiting_nodes() -> Iterator[None]:
    add_node = topo.Topo.addNode

    def add_within_the_limit(self: Any, node: str, **options: Any) -> Any:
        if len(self.g.node) >= MAX_NODES:
            raise InputError(f"the lab holds at most {MAX_NODES:,} switches and hosts")
        return add_node(self, node, **options)

    with patch.object(topo.Topo, "addNode", add_within_the_limit):
        yield


def _has_routers(found: Recorded) -> bool:
    ends = Counter(name for both in _ends(found) for name in both)
    return any(ends[host] > 1 for host in found["hosts"])


def _ends(found: Recorded) -> list[tuple[str, str]]:
    return [(wire["node1"], wire["node2"]) for wire in found["wires"]]


def _record(file: str, how: str, choice: str) -> Recorded:
    with TemporaryDirectory() as folder, TemporaryFile() as answer, TemporaryFile() as output:
        for name, body in _STAND_INS.items():
            Path(folder, name).write_text(f"#!/bin/sh\n{body}\n")
            Path(folder, name).chmod(0o755)
        recorder = f"{__package__}.recording", file, how, choice, str(answer.fileno())
        command = module_command(*recorder)
        if isolated := _namespaces():
            places = shutil.which("mn") or "", f"{folder}/mn"
            command = [*isolated, "sh", "-c", _INSIDE, "sh", *places, *command]
        elif how == "main":
            return {"error": "a script runs only in namespaces of its own, which needs root"}
        subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | {"PATH": f"{folder}:{os.environ.get('PATH', os.defpath)}"},
            pass_fds=[answer.fileno()],
            check=False,
        )
        answer.seek(0), output.seek(0)
        text, said = answer.read(), output.read(100_000).decode(errors="replace")
    if not text:
        raise FatewiseError(
            f"{file}: it ended its process. {' '.join(said.split())[-300:]}".strip()
        )
    return {**json.loads(text), "output": said}


@cache
def _namespaces() -> list[str]:
    """The start of a command that has its own network, mounts and processes. Empty if none can."""
    command = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    command += ["--map-root-user"] * bool(os.geteuid())
    works = shutil.which("unshare") and not subprocess.call(
        [*command, "true"], stderr=subprocess.DEVNULL
    )
    return command if works else []
