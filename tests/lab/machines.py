"""Bare machines to type on. Each is a network namespace, and a switch has its own Open vSwitch.

They share one stand-in for /etc, so a file that is written on one is already copied to the others.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import network_of, run

ROOT = Path(__file__).parents[2]
PROGRAMS = Path(sys.executable).parent
GATEWAY = "192.0.2.254"


class Machine:
    def __init__(self, name, folder, stack):
        self.name, self._folder = name, folder
        self.power = stack.enter_context(ExitStack())
        self.ovs_folder = Path(stack.enter_context(TemporaryDirectory(dir="/run")))
        stack.callback(self.power.close)
        self._environment = {
            "PATH": f"{PROGRAMS}:{os.environ['PATH']}",
            "ETCD_DATA_DIR": str(folder / "etcd"),
            "ETCD_UNSUPPORTED_ARCH": "arm64",
            **ovs.places(self.ovs_folder),
        }
        holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; exec sleep infinity"], stdout=subprocess.PIPE
        )
        stack.enter_context(holder)
        stack.callback(holder.kill)
        holder.stdout.readline()
        self.pid, self.log = holder.pid, folder / f"{name}.log"
        self.enter("ip link set lo up; sysctl net.ipv6.conf.default.disable_ipv6=1")

    def place(self, text):
        """The text, with the system's folders replaced by this machine's."""
        text = text.replace("/opt/fatewise/bin", str(PROGRAMS))
        text = text.replace("/etc/", f"{self._folder}/etc/")
        return re.sub("/var/(lib|backups)/", f"{self._folder}/{self.name}-", text)

    def _start(self, line, output):
        with network_of(self.pid):
            return subprocess.Popen(
                ["sh", "-ec", self.place(line)],
                cwd=ROOT,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                text=True,
            )

    def attempt(self, line):
        """The exit status and the output."""
        with self._start(line, subprocess.PIPE) as process:
            output = process.stdout.read()
        return process.returncode, output.replace(f"{self._folder}/{self.name}-", "")

    def enter(self, line):
        status, output = self.attempt(line)
        assert status == 0, f"{self.name}# {line}\n{output}"
        return output

    def spawn(self, line, log=None):
        with (log or self.log).open("a") as output:
            process = self.power.enter_context(self._start(f"exec {line}", output))
        self.power.callback(process.kill)
        return process

    def start_open_vswitch(self):
        with network_of(self.pid):
            self.switch_pid = self.power.enter_context(ovs.open_vswitch(self.ovs_folder))

    def systemctl(self, verb):
        """What systemd would do with the unit's commands and its credential."""
        unit = Path(self.place("/etc/systemd/system/fatewise.service")).read_text()

        def values(key):
            return re.findall(f"^{key}=(.*)", unit, re.MULTILINE)

        if verb == "stop":
            self._service.send_signal(signal.SIGTERM)
            assert self._service.wait(60) == 0
        elif verb == "reload":
            for line in values("ExecReload"):
                self.enter(line.replace("$MAINPID", str(self._service.pid)).removeprefix("/bin/"))
        else:
            (credentials := Path("/run/credentials/fatewise.service")).mkdir(0o700, True, True)
            for name, file in (value.split(":") for value in values("LoadCredential")):
                if not (credentials / name).exists():
                    shutil.copy(self.place(file), credentials / name)
            self._service = self.spawn(*values("ExecStart"))


def cable(one, its_port, other, others_port):
    """Checksums are not offloaded, since the userspace datapath would leave them undone."""
    ends = f"{its_port} netns {one.pid} type veth peer name {others_port} netns {other.pid}"
    run("ip", "link", "add", *shlex.split(ends))
    one.enter(f"ethtool -K {its_port} tx off")
    other.enter(f"ethtool -K {others_port} tx off")


def manage(hub, machine, address):
    """Joins a machine to the management network."""
    cable(hub, machine.name, machine, "eth0")
    hub.enter(f"ip address add {GATEWAY} peer {address} dev {machine.name}")
    hub.enter(f"ip link set {machine.name} up; sysctl net.ipv4.ip_forward=1")
    machine.enter(f"ip address add {address} peer {GATEWAY} dev eth0; ip link set eth0 up")
    machine.enter(f"ip route add default via {GATEWAY}")
