"""An Open vSwitch of the lab's own, and what this kernel lets it do."""

import ctypes
import os
import re
import shlex
import shutil
import socket
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from controller_app.errors import FatewiseError
from mininet_topos.emulation.isolation import require_inside, run
from mininet_topos.emulation.waiting import wait_for

#: How long the datapath keeps an unused flow, in place of 10 s. A failover waits until all cached
#: flows are checked, and one broadcast leaves a flow for each hop to each other switch.
MAX_IDLE_MS = 1000

#: pidfd_open, which Python lacks if it was built for an old system, as conda's is, and pidfd_getfd.
_OPEN_PROCESS, _GET_FD = 434, 438
_BUFFERS = (32, 64 << 20), (33, 2 << 20)  # SO_SNDBUFFORCE and SO_RCVBUFFORCE

T = TypeVar("T")


def places(folder: Path) -> dict[str, str]:
    return {f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "DB", "LOG", "SYSCONF")}


def folder_of(bridge: str) -> Path:
    """Of a separate switch. `ovs-ofctl` would take the bridge's bare name for a socket."""
    return Path(os.environ["OVS_RUNDIR"], f"{bridge}.ovs")


def private_open_vswitch(folder: Path) -> AbstractContextManager[int]:
    """One that the `ovs-*` programs talk to from now on."""
    require_inside()
    os.environ.update(places(folder))
    return open_vswitch(folder)


@contextmanager
def modern_ofctl(folder: Path) -> Iterator[None]:
    """Left to itself, `ovs-ofctl` speaks only OpenFlow 1.0. A user's own -O still counts."""
    program = shlex.quote(shutil.which("ovs-ofctl") or "ovs-ofctl")
    (folder / "bin").mkdir()
    wrapper = folder / "bin" / "ovs-ofctl"
    wrapper.write_text(f'#!/bin/sh\nexec {program} -O OpenFlow10,OpenFlow13,OpenFlow15 "$@"\n')
    wrapper.chmod(0o755)
    os.environ["PATH"] = f"{wrapper.parent}:{os.environ['PATH']}"
    try:
        yield
    finally:
        os.environ["PATH"] = os.environ["PATH"].replace(f"{wrapper.parent}:", "")


@contextmanager
def open_vswitch(folder: Path) -> Iterator[int]:
    """Daemons that keep all in `folder`. Gives the switch's pid."""
    run("ovsdb-tool", "create", str(folder / "conf.db"))
    with ExitStack() as daemons:
        door = folder / "db.sock"
        daemons.enter_context(
            _daemon(folder, "ovsdb-server", f"{folder}/conf.db", f"--remote=punix:{door}")
        )
        wait_for(door.exists, "ovsdb-server to start", every_s=0.01)
        cache = "set", "Open_vSwitch", ".", f"other_config:max-idle={MAX_IDLE_MS}"
        waiting = "--retry", "--timeout=30", "--no-wait"
        run("ovs-vsctl", f"--db=unix:{door}", *waiting, "init", "--", *cache)
        yield daemons.enter_context(_daemon(folder, "ovs-vswitchd", f"unix:{door}"))


def vsctl(*commands: tuple[str, Sequence[str]]) -> str:
    """Each command comes after the bridge or interface that it is about."""
    output = ""
    for own, some in _by_namespace(commands).items():
        door = _run_folder(own) / "db.sock"
        output += run("ovs-vsctl", f"--db=unix:{door}", *(w for c in some for w in ("--", *c)))
    return output


def empty_caches(bridges: Iterable[str]) -> None:
    """Of the datapath's flows, all of which are looked over whenever a port changes."""
    appctl(bridges, "revalidator/purge")


def appctl(bridges: Iterable[str], command: str) -> str:
    """In each Open vSwitch that has any of these bridges."""
    folders = map(_run_folder, _by_namespace((bridge, None) for bridge in bridges))
    return "".join(run("env", f"OVS_RUNDIR={each}", "ovs-appctl", command) for each in folders)


def _run_folder(namespace: str) -> Path:
    return folder_of(namespace) if namespace else Path(os.environ["OVS_RUNDIR"])


def batch(program: str, commands: Iterable[tuple[str, str]]) -> None:
    """Runs `ip` or `tc`. Each command comes after the interface that it is about."""
    for own, some in _by_namespace(commands).items():
        run(program, *("-netns", own) * bool(own), "-batch", "-", text="\n".join(some))


def _by_namespace(commands: Iterable[tuple[str, T]]) -> dict[str, list[T]]:
    """That of a separate switch or of a file's host has its name, and the lab's own has none."""
    found: dict[str, list[T]] = {}
    for name, command in commands:
        node = place_of(name)[0]
        found.setdefault(node * Path("/run/netns", node).exists(), []).append(command)
    return found


def place_of(interface: str) -> tuple[str, str]:
    """Its bridge or host, and its name there."""
    host, _, name = interface.rpartition("/")
    return host or re.sub(r"-eth\d+$", "", name), name


def set_controllers(bridges: Iterable[str], targets: Sequence[str]) -> None:
    """They are asked to try again every second. Open vSwitch 3.1 backs off to 8 s regardless."""
    how = "max_backoff=1000", "connection_mode=out-of-band"
    commands: list[tuple[str, Sequence[str]]] = []
    for bridge in bridges:
        names = [f"@{bridge}c{number}" for number in range(len(targets))]
        for name, target in zip(names, targets, strict=True):
            words = f"--id={name}", "create", "Controller", f'target="{target}"', *how
            commands.append((bridge, words))
        commands.append((bridge, ("set", "Bridge", bridge, f"controller=[{','.join(names)}]")))
    vsctl(*commands)


def set_queues(rates_mbps: Mapping[str, float | None]) -> None:
    """Shape these ports, with queue 1 ahead of queue 0. A rate of None ends that."""
    commands: list[tuple[str, Sequence[str]]] = []
    for n, (port, rate_mbps) in enumerate(rates_mbps.items()):
        lines = [f"clear Port {port} qos"]
        if rate_mbps:
            lines = [
                f"set Port {port} qos=@qos{n}",
                f"--id=@qos{n} create QoS type=linux-htb queues:0=@other{n} queues:1=@reserved{n} "
                f"other-config:max-rate={round(rate_mbps * 1e6)}",
                f"--id=@other{n} create Queue other-config:priority=1",
                f"--id=@reserved{n} create Queue other-config:priority=0",
            ]
        commands += ((port, line.split()) for line in lines)
    vsctl(*commands)


def enable_bfd(interfaces: Iterable[str], interval_ms: int) -> None:
    settings = "bfd:enable=true", f"bfd:min_tx={interval_ms}", f"bfd:min_rx={interval_ms}"
    vsctl(*((name, ("set", "Interface", name, *settings)) for name in interfaces))


def widen_buffers(pid: int) -> None:
    """Give the userspace datapath's sockets room, where the kernel allows.

    It sends on all ports of all bridges through one socket, and a frame that waits in a queue
    counts against that socket. With the usual 200 kB, one full queue would stop every link. It also
    forwards in the thread that takes rules, and must not drop what arrives meanwhile.
    """
    syscall = ctypes.CDLL(None).syscall
    if (process := syscall(_OPEN_PROCESS, pid, 0)) < 0:
        return
    with suppress(OSError), ExitStack() as files:
        files.callback(os.close, process)
        sockets = (f for f in Path(f"/proc/{pid}/fd").iterdir() if f.is_socket())
        for copy in (syscall(_GET_FD, process, int(f.name), 0) for f in sockets):
            with suppress(OSError, ValueError), socket.socket(fileno=copy) as found:
                for option, size in _BUFFERS if found.family == socket.AF_PACKET else ():
                    found.setsockopt(socket.SOL_SOCKET, option, size)


def has_kernel_datapath() -> bool:
    return _works(("ovs-dpctl", "add-dp", "trial"), ("ovs-dpctl", "del-dp", "trial"))


def has_netem() -> bool:
    root = ("dev", "lo", "root")
    return _works(("tc", "qdisc", "add", *root, "netem"), ("tc", "qdisc", "del", *root))


def _works(trial: tuple[str, ...], undo: tuple[str, ...]) -> bool:
    require_inside()
    try:
        run(*trial)
    except FatewiseError:
        return False
    run(*undo)
    return True


@contextmanager
def _daemon(folder: Path, *command: str) -> Iterator[int]:
    # In a session of its own, it is spared the Ctrl-C that stops a ping at the prompt.
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        [*command, "--pidfile", "--log-file", "-vconsole:off", "-vsyslog:off"],
        env=os.environ | places(folder),
        stdin=quiet,
        stdout=quiet,
        stderr=quiet,
        start_new_session=True,
    )
    try:
        yield process.pid
    finally:
        process.terminate()
        process.wait()
