"""Runs a user's Mininet file on a Mininet that builds nothing, and writes down what it asked for.

This is a process of its own, in namespaces of its own. It ends where the file would begin to use
its network: at the prompt, at the first traffic, or at its end.

Usage: FILE import|main CHOICE DESCRIPTOR
"""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NoReturn

from mininet import clean, cli, link, log, net, node, nodelib, term, topo
from mininet.util import splitArgs

from controller_app.errors import InputError, did_you_mean
from controller_app.user_code import explain
from mininet_topos.topologies.mininet_files import is_python_2, limiting_nodes

#: How long a file may take. Its pauses take no time, and after so many it is taken to be idling.
LONGEST_S, MOST_PAUSES = 60, 1000

_AT_THE_START = r"(?:^|[;&|(]|\bdo\b)\s*(?:sudo\s+|nohup\s+|timeout\s+\S+\s+)*(?:\S*/)?"
_TRAFFIC = re.compile(
    _AT_THE_START
    + r"(?:[fh]?ping\d?|iperf3?\s(?:.*\s)?-c|netperf|ITGSend|wget|curl|traceroute|tracepath|mtr)\b"
)
#: Servers and monitors of traffic, and what acts beyond one host.
_NO_SET_UP = re.compile(
    _AT_THE_START + r"(?:iperf3?|netserver|ITGRecv|tcpdump|tshark|wireshark|xterm|mn|p?kill|killall"
    r"|service|systemctl|sleep|wait|ovs-\w+)\b"
)


class Recording:
    """What one run of the file has done so far."""

    def __init__(self, file: str, descriptor: int) -> None:
        self._file, self._descriptor = file, descriptor
        self._net: Any = None
        self._started, self._pauses = False, 0
        self._links: dict[Any, dict[str, Any]] = {}
        self._commands: list[tuple[str, str, int, bool]] = []
        #: By what is left out, the first line that has such a thing.
        self._left_out: dict[str, int] = {}
        #: "script", or where the topology was taken from: "topos" or "class".
        self._kind, self._named = "script", False

    def run(self, as_main: bool, choice: str) -> NoReturn:
        self._replace_nodes()
        self._replace_links()
        self._replace_the_rest()
        module = ModuleType("__main__" if as_main else Path(self._file).stem + " (a custom file)")
        module.__file__, sys.argv = self._file, [self._file, *filter(None, choice.split(","))]
        sys.modules[f"{module.__name__} before"] = sys.modules.get(module.__name__, module)
        sys.modules[module.__name__] = module
        sys.path.append(str(Path(self._file).resolve().parent))
        signal.signal(signal.SIGALRM, _give_up)
        signal.alarm(LONGEST_S)
        try:
            with limiting_nodes():
                exec(compile(Path(self._file).read_bytes(), self._file, "exec"), vars(module))
                if not (as_main or self._net):
                    self._build_topo(module, choice)
        except InputError as error:
            self._answer(error=str(error))
        except (Exception, SystemExit) as error:
            if not (self._started or (isinstance(error, SystemExit) and self._net)):
                old = "it is written for Python 2, and the lab has Python 3: " * is_python_2(error)
                self._answer(error=old + explain(error, self._file))
            if not isinstance(error, SystemExit):
                self._left_out[f"all after {explain(error, self._file)}"] = 0
        self._finish()

    def _build_topo(self, module: ModuleType, choice: str) -> None:
        """From its `topos`, or without that, from the Topo classes that it defines."""
        given = getattr(module, "topos", None)
        self._kind, (name, arguments, keywords) = "topos" if given else "class", splitArgs(choice)
        topos = given or {
            key: value
            for key, value in vars(module).items()
            if isinstance(value, type)
            and issubclass(value, topo.Topo)
            and value.__module__ == module.__name__
        }
        if not (topos and isinstance(topos, dict)):
            raise InputError(
                "it has no dict `topos` and no subclass of Topo, and builds no Mininet"
            )
        names = [*map(str, topos)]
        self._named = bool(name) and (bool(given) or name in names)
        if not name and len(names) > 1:
            example = f"{self._file}:{names[0]}"
            raise InputError(f"it has {', '.join(names)}. Choose one, as in {example}")
        if name and name not in names:
            raise InputError(f'it has {", ".join(names)}, not "{name}".{did_you_mean(name, names)}')
        built = [*topos.values()][names.index(name) if name else 0](*arguments, **keywords)
        if not isinstance(built, topo.Topo):
            raise InputError(f"this gives a {type(built).__name__}, and no Mininet Topo")
        net.Mininet(built, controller=None)

    def _finish(self, *_: object, **__: object) -> NoReturn:
        """It ends the process, since the file may catch any exception."""
        if not self._net:
            self._answer(error=None)
        try:
            self._net.built or self._net.build()
        except Exception as error:
            self._answer(error=explain(error, self._file))
        switches, hosts = self._net.switches, self._net.hosts
        for each in (*switches, *hosts):
            if any(not i.link and i.name != "lo" for i in each.intfList()):
                self._left_out[f"the machine's own interface at {each.name}"] = 0
        in_use = {interface.link for each in (*switches, *hosts) for interface in each.intfList()}
        self._answer(
            switches={each.name: _plain(each.params) | _kind_of(each) for each in switches},
            hosts={each.name: _plain(each.params) | _kind_of(each) for each in hosts},
            wires=[
                _plain(each.intf2.params | each.intf1.params) | wire
                for each, wire in self._links.items()
                if each in in_use
            ],
            commands=self._commands,
            left_out=self._left_out,
        )

    def _answer(self, **answer: object) -> NoReturn:
        with os.fdopen(self._descriptor, "w") as pipe:
            json.dump({"kind": self._kind, "named": self._named, **answer}, pipe)
        sys.stdout.flush()
        os._exit(0)

    def _line(self) -> tuple[int, bool]:
        """The file's line that is running, and whether Mininet has done no more than pass it on."""
        frame: FrameType | None = sys._getframe()
        is_own = True
        while frame and frame.f_code.co_filename != self._file:
            code = frame.f_code
            is_own &= code.co_filename == __file__ or code.co_name in ("cmd", "cmdPrint")
            frame = frame.f_back
        return (frame.f_lineno, is_own) if frame else (0, False)

    def _note_command(self, at: Any, words: tuple[Any, ...], ending: str = "") -> str:
        given = words[0] if len(words) == 1 and isinstance(words[0], list) else words
        text, (line, is_own) = " ".join(map(str, given)).strip() + ending, self._line()
        if is_own and _TRAFFIC.search(text) and self._started:
            self._stop_at("its traffic")
        if isinstance(at, node.Switch | node.Controller):
            if is_own:
                self._left_out.setdefault("its commands for switches and controllers", line)
        elif _TRAFFIC.search(text) or _NO_SET_UP.search(text):
            self._left_out.setdefault("its commands that set up no host", line)
        else:
            self._commands.append((at.name, text, line, is_own))
        return ""

    def _stop_at(self, what: str) -> NoReturn:
        self._left_out[f"{what}, and all after that"] = self._line()[0]
        self._finish()

    def _replace_nodes(self) -> None:
        add_interface = node.Node.addIntf

        def start(_: object, *__: object) -> None:
            self._started = True

        def route(nat: Any, **options: Any) -> None:
            node.Node.config(nat, **options)
            nat.cmd("sysctl net.ipv4.ip_forward=1")

        def popen(at: Any, *words: Any, **_: Any) -> "subprocess.Popen[bytes]":
            as_text = len(words) == 1 and isinstance(words[0], str)
            listed = words[0] if len(words) == 1 and not as_text else words
            self._note_command(at, words if as_text else (shlex.join(listed),), " &")
            return subprocess.Popen(["true"], stdout=subprocess.PIPE, stderr=subprocess.PIPE)

        classes = [c for m in (node, nodelib) for c in vars(m).values() if isinstance(c, type)]
        for kind in (c for c in classes if issubclass(c, node.Switch | node.Controller)):
            _replace(kind, start if issubclass(kind, node.Switch) else _nothing, "start")
            _replace(kind, _nothing, "stop checkListening batchStartup attach detach")
        _replace(node.Node, _nothing, "checkSetup startShell terminate sendInt")
        _replace(node.Node, lambda at, *words, **_: self._note_command(at, words), "cmd sendCmd")
        _replace(node.Node, lambda at, *w, **_: (self._note_command(at, w), "", 0), "pexec")
        _replace(node.Node, lambda *_, **__: "", "waitOutput monitor")
        _replace(node.Node, popen, "popen")
        _replace(
            node.Node, lambda at, i, port, **_: add_interface(at, i, port, _nothing), "addIntf"
        )
        _replace(node.Switch, lambda _, dpid=None: dpid or "", "defaultDpid")
        _replace(node.OVSSwitch, lambda _: False, "isOldOVS")
        _replace(node.CPULimitedHost, node.Host.__init__, "__init__")
        _replace(node.CPULimitedHost, node.Host.config, "config")
        _replace(node.CPULimitedHost, popen, "popen")
        _replace(node.CPULimitedHost, _nothing, "setCPUFrac setCPUs")
        _replace(nodelib.NAT, route, "config")  # its own also changes the machine's files
        _replace(node, _nothing, "pathCheck")
        _replace(node, lambda *_: node.Controller, "findController")

    def _replace_links(self) -> None:
        make_link, configure = link.Link.__init__, link.Intf.config

        def new_link(made: Any, *arguments: Any, **options: Any) -> None:
            make_link(made, *arguments, **options)
            self._links[made] = wire = {"line": self._line()[0]}
            for n, end in enumerate((made.intf1, made.intf2), start=1):
                wire |= {f"node{n}": end.node.name, f"port{n}": end.node.ports[end]}
                wire |= {f"name{n}": end.name, f"mac{n}": end.mac}

        def shape(end: Any, **options: Any) -> Any:
            end.params = {**end.params, **options}
            return configure(end, **options)

        _replace(link.Link, new_link, "__init__")
        _replace(link.Link, _nothing, "makeIntfPair")
        _replace(link.TCIntf, shape, "config")
        _replace(link.Intf, lambda end: end.ip, "updateIP")
        _replace(link.Intf, lambda end: end.mac, "updateMAC")
        _replace(link.Intf, lambda end: (end.ip, end.mac), "updateAddr")

    def _replace_the_rest(self) -> None:
        make_net = net.Mininet.__init__

        def new_net(made: Any, *arguments: Any, **options: Any) -> None:
            self._net, self._started = made, False
            make_net(made, *arguments, **options | {"autoSetMacs": True})

        def start(made: Any) -> None:
            made.built or made.build()
            self._started = True

        def pause(_: float) -> None:
            self._pauses += 1
            if self._started and self._pauses > MOST_PAUSES:
                self._finish()

        _replace(net.Mininet, new_net, "__init__")
        _replace(net.Mininet, start, "start")
        _replace(net.Mininet, _nothing, "init startTerms configureControlNetwork")
        _replace(net.Mininet, lambda *_, **__: True, "waitConnected")
        _replace(net.Mininet, self._finish, "stop")
        _replace(net.Mininet, lambda *_, **__: self._stop_at("its traffic"), "ping pingFull iperf")
        _replace(net.Mininet, lambda *_: self._stop_at("its link failures"), "configLinkStatus")
        _replace(cli.CLI, self._finish, "__init__")
        _replace(clean.Cleanup, _nothing, "cleanup")
        _replace(clean, _nothing, "cleanup killprocs")
        _replace(term, lambda *_, **__: [], "makeTerm makeTerms runX11")
        _replace(log, _nothing, "setLogLevel")
        _replace(log.lg, _nothing, "setLogLevel")
        _replace(time, pause, "sleep")
        log.lg.setLevel("CRITICAL")


def _replace(owner: Any, by: Callable[..., Any], names: str) -> None:
    for name in names.split():
        setattr(owner, name, by)


def _nothing(*_: object, **__: object) -> None:
    pass


def _give_up(*_: object) -> None:
    raise TimeoutError(f"it has not ended in {LONGEST_S} s")


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    """Those that are set, as JSON can have them."""
    return {
        k: v if type(v) in (int, float) else str(v) for k, v in options.items() if v is not None
    }


def _kind_of(each: Any) -> dict[str, Any]:
    if isinstance(each, node.Switch):
        learns = isinstance(each, nodelib.LinuxBridge) or vars(each).get("failMode") == "standalone"
        return {"dpid": each.dpid, "learns": learns}
    return {"is_nat": isinstance(each, nodelib.NAT), "is_outside": not each.inNamespace}


if __name__ == "__main__":
    file, how, choice, descriptor = sys.argv[1:]
    os.set_inheritable(int(descriptor), False)
    Recording(file, int(descriptor)).run(how == "main", choice)
