"""Namespaces that hold a whole lab, so that all of it ends with this process, however that ends.

The lab gets its own network, mounts and process ids, and an empty /run in which the system's
Open vSwitch cannot even be seen. When the first process of the namespace exits, the kernel ends the
others and removes their interfaces and files.
"""

import ctypes
import logging
import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controller_app.errors import FatewiseError

#: The programs that the lab runs, and the Debian or Ubuntu package of each.
PROGRAMS = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "mnexec": "mininet",
    "ethtool": "ethtool",
    "ip": "iproute2",
    "tc": "iproute2",
    "ifconfig": "net-tools",
    "ping": "iputils-ping",
}

_NEW_MOUNTS, _NEW_PIDS, _NEW_NETWORK = 0x20000, 0x20000000, 0x40000000
_SET_PARENT_DEATH_SIGNAL = 1
_libc = ctypes.CDLL(None, use_errno=True)
_inside = False


def check_machine() -> None:
    if sys.platform != "linux":
        raise FatewiseError("the lab needs Linux. Run it in a virtual machine.")
    os.environ["PATH"] = f"{os.environ.get('PATH', os.defpath)}:/usr/local/sbin:/usr/sbin:/sbin"
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        packages = " ".join(dict.fromkeys(PROGRAMS[program] for program in missing))
        raise FatewiseError(
            f"the lab needs {', '.join(missing)}. On Debian or Ubuntu: sudo apt install {packages}"
        )
    if os.geteuid() != 0:
        command = shlex.join([str(Path(sys.argv[0]).absolute()), *sys.argv[1:]])
        raise FatewiseError(f"the lab makes network namespaces, which needs root: sudo {command}")


def check_neighbour_table(hosts: int) -> None:
    """All namespaces share one ARP table. Its size is the machine's, so it is left alone."""
    with suppress(OSError):
        size = int(Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3").read_text())
        if hosts * hosts > size:
            logging.warning(
                "this machine's ARP table is too small for %d hosts that all talk, as in pingall. "
                "To raise it: sudo sysctl net.ipv4.neigh.default.gc_thresh3=%d",
                hosts,
                2 * hosts * hosts,
            )


def enter() -> None:
    """Carry on in new namespaces. The calling process waits outside, and exits as we do."""
    global _inside
    if _inside:
        return
    check_machine()
    if _libc.unshare(_NEW_MOUNTS | _NEW_PIDS | _NEW_NETWORK):
        raise FatewiseError(
            f"cannot make namespaces: {os.strerror(ctypes.get_errno())}. "
            "In a container, run it as privileged."
        )
    sys.stdout.flush()
    sys.stderr.flush()
    if child := os.fork():
        os._exit(_wait_for(child))
    _libc.prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler if number == signal.SIGINT else _exit)
    run("mount", "--make-rprivate", "/")
    for kind, place in (("proc", "/proc"), ("sysfs", "/sys"), ("tmpfs", "/run")):
        run("mount", "--no-mtab", "-t", kind, kind, place)
    run("ip", "link", "set", "lo", "up")
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
    _inside = True


def require_inside() -> None:
    if not _inside:
        raise RuntimeError("a lab runs only after isolation.enter()")


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Sockets made in this block belong to that process's network, for good."""
    with Path("/proc/thread-self/ns/net").open() as ours, Path(f"/proc/{pid}/ns/net").open() as its:
        if _libc.setns(its.fileno(), _NEW_NETWORK):
            raise OSError(ctypes.get_errno(), f"cannot enter the network of process {pid}")
        try:
            yield
        finally:
            _libc.setns(ours.fileno(), _NEW_NETWORK)


def run(*command: str, text: str = "") -> str:
    """Run a program to its end, with `text` as its input, and return its output."""
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    if done.returncode:
        raise FatewiseError(f"`{shlex.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


def _wait_for(child: int) -> int:
    def pass_on(number: int, _: object) -> None:
        with suppress(OSError):  # a terminal has already sent its Ctrl-C to both of us
            if number == signal.SIGINT and os.tcgetpgrp(0) == os.getpgrp():
                return
        os.kill(child, number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, pass_on)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return code if code >= 0 else 128 - code


def _exit(number: int, _: object) -> None:
    # The first process of a namespace gets only the signals that it handles.
    raise SystemExit(128 + number)
