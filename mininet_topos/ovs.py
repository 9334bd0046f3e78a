"""An Open vSwitch of the lab's own, and what this kernel lets it do."""

import ctypes
import os
import socket
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from controller_app.errors import FatewiseError
from mininet_topos.isolation import require_inside, run
from mininet_topos.waiting import wait_for

_GET_FD = 438  # pidfd_getfd, from Linux 5.6 on
_BUFFERS = (32, 64 << 20), (33, 2 << 20)  # SO_SNDBUFFORCE and SO_RCVBUFFORCE


@contextmanager
def private_open_vswitch(folder: Path) -> Iterator[int]:
    """The `ovs-*` programs talk to daemons that keep all in `folder`. Gives the switch's pid."""
    require_inside()
    for kind in ("RUN", "DB", "LOG", "SYSCONF"):
        os.environ[f"OVS_{kind}DIR"] = str(folder)
    run("ovsdb-tool", "create", str(folder / "conf.db"))
    with ExitStack() as daemons:
        door = folder / "db.sock"
        daemons.enter_context(
            _daemon("ovsdb-server", f"{folder}/conf.db", f"--remote=punix:{door}")
        )
        wait_for(door.exists, "ovsdb-server to start", every_s=0.01)
        run("ovs-vsctl", "--retry", "--timeout=30", "--no-wait", "init")
        yield daemons.enter_context(_daemon("ovs-vswitchd", f"unix:{door}"))


def set_controllers(bridges: Iterable[str], targets: Sequence[str]) -> None:
    """They are asked to try again every second. Open vSwitch 3.1 backs off to 8 s regardless."""
    words: list[str] = []
    for bridge in bridges:
        names = [f"@{bridge}c{number}" for number in range(len(targets))]
        for name, target in zip(names, targets, strict=True):
            words += "--", f"--id={name}", "create", "Controller", f'target="{target}"'
            words += "max_backoff=1000", "connection_mode=out-of-band"
        words += "--", "set", "Bridge", bridge, f"controller=[{','.join(names)}]"
    run("ovs-vsctl", *words)


def enable_bfd(interfaces: Iterable[str], interval_ms: int) -> None:
    settings = "bfd:enable=true", f"bfd:min_tx={interval_ms}", f"bfd:min_rx={interval_ms}"
    run(
        "ovs-vsctl",
        *(w for name in interfaces for w in ("--", "set", "Interface", name, *settings)),
    )


def widen_buffers(pid: int) -> None:
    """Give the userspace datapath's sockets room, where the kernel allows.

    It sends on all ports of all bridges through one socket, and a frame that waits in a queue
    counts against that socket. With the usual 200 kB, one full queue would stop every link. It also
    forwards in the thread that takes rules, and must not drop what arrives meanwhile.
    """
    with suppress(OSError), ExitStack() as files:
        process = os.pidfd_open(pid)
        files.callback(os.close, process)
        sockets = (f for f in Path(f"/proc/{pid}/fd").iterdir() if f.is_socket())
        for copy in (ctypes.CDLL(None).syscall(_GET_FD, process, int(f.name), 0) for f in sockets):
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
def _daemon(*command: str) -> Iterator[int]:
    # In a session of its own, it is spared the Ctrl-C that stops a ping at the prompt.
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(
        [*command, "--pidfile", "--log-file", "-vconsole:off", "-vsyslog:off"],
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
