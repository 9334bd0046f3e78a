"""An Open vSwitch of the lab's own, and what this kernel lets it do."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from controller_app.errors import FatewiseError
from mininet_topos.isolation import require_inside, run
from mininet_topos.waiting import wait_for


@contextmanager
def private_open_vswitch(folder: Path) -> Iterator[None]:
    """While this is open, the `ovs-*` programs talk to daemons that keep all in `folder`."""
    require_inside()
    for kind in ("RUN", "DB", "LOG", "SYSCONF"):
        os.environ[f"OVS_{kind}DIR"] = str(folder)
    run("ovsdb-tool", "create", str(folder / "conf.db"))
    with ExitStack() as daemons:
        socket = folder / "db.sock"
        daemons.enter_context(
            _daemon("ovsdb-server", f"{folder}/conf.db", f"--remote=punix:{socket}")
        )
        wait_for(socket.exists, "ovsdb-server to start", every_s=0.01)
        run("ovs-vsctl", "--retry", "--timeout=30", "--no-wait", "init")
        daemons.enter_context(_daemon("ovs-vswitchd", f"unix:{socket}"))
        yield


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
def _daemon(*command: str) -> Iterator[None]:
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
        yield
    finally:
        process.terminate()
        process.wait()
