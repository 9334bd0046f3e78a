"""What `side_by_side` compares. Each rival can start, wait until it is at rest, and be killed."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import requests
import yaml

from mininet_topos.waiting import wait_for
from tests.lab.wire import ofctl, until_all_is_stable

FAUCET, FAUCET_ENVIRONMENT = "faucet==1.10.12", Path(__file__).parents[2] / ".venv-faucet"


def install_faucet():
    """It needs another os-ken than Fatewise does."""
    if not (FAUCET_ENVIRONMENT / "bin" / "faucet").exists():
        subprocess.run([sys.executable, "-m", "venv", FAUCET_ENVIRONMENT], check=True)
        subprocess.run([FAUCET_ENVIRONMENT / "bin" / "pip", "install", "-q", FAUCET], check=True)


class Fatewise:
    cuts = 25

    def __init__(self, lab, name, *arguments):
        self._lab, self._name, self._arguments = lab, name, [*lab.controller.arguments, *arguments]

    @property
    def process(self):
        return self._lab.controller.process

    def start(self):
        controller = self._lab.controller
        controller.state, controller.arguments = self._lab.folder / self._name, self._arguments
        controller.start()

    def rest(self):
        self._lab.controller.wait_until_converged(switches=len(self._lab.bridges), links_down=0)
        until_all_is_stable(self._lab)

    def kill(self):
        self._lab.controller.kill()


class Faucet:
    """All switches in one stack, with its root at the sender."""

    cuts = 3
    STACK_PORT_UP = "3.0"
    #: In place of 15 s. Its beacons leave every 5 to 7 s whatever is set, so with less, links flap.
    TUNED_TIMEOUT_S = 8

    def __init__(self, lab, tuned):
        self._lab, self._tuned, self.process = lab, tuned, None

    def start(self):
        folder = self._lab.folder
        (folder / "faucet.yaml").write_text(yaml.safe_dump(self._configuration()))
        settings = {
            "CONFIG": folder / "faucet.yaml",
            "LOG": folder / "faucet.log",
            "EXCEPTION_LOG": folder / "faucet-exceptions.log",
            "PROMETHEUS_ADDR": "127.0.0.1",
        }
        environment = {f"FAUCET_{name}": str(value) for name, value in settings.items()}
        self.process = subprocess.Popen(
            [
                FAUCET_ENVIRONMENT / "bin" / "faucet",
                "--ryu-ofp-listen-host=127.0.0.1",
                "--ryu-ofp-tcp-listen-port=6653",
            ],
            env={"PATH": f"{FAUCET_ENVIRONMENT}/bin:{os.environ['PATH']}", **environment},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def rest(self):
        def all_up():
            with suppress(requests.RequestException), requests.Session() as session:
                session.trust_env = False
                metrics = session.get("http://127.0.0.1:9302/", timeout=5).text
                states = re.findall(r"^port_stack_state{.*} (\S+)", metrics, re.MULTILINE)
                return states == [self.STACK_PORT_UP] * 2 * len(self._lab.spec.topology.links)

        wait_for(all_up, "Faucet's stack", timeout_s=120, every_s=0.5)
        time.sleep(3)  # it has no signal for having learned the hosts again

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _configuration(self):
        spec = self._lab.spec
        dps = {
            name: {"dp_id": switch.dpid, "hardware": "Open vSwitch", "interfaces": {}}
            for name, switch in spec.topology.switches.items()
        }
        for link in spec.topology.links.values():
            ends = list(zip(link.ends, link.ports, strict=True))
            for (name, port), (far, far_port) in (ends, ends[::-1]):
                tuning = {"max_lldp_lost": self.TUNED_TIMEOUT_S} if self._tuned else {}
                dps[name]["interfaces"][port] = {"stack": {"dp": far, "port": far_port}, **tuning}
        for name, port in zip(spec.layout.hosts, spec.layout.ports()[1], strict=True):
            dps[name]["interfaces"][port] = {"native_vlan": "hosts"}
        for dp in dps.values() if self._tuned else ():
            dp["fast_advertise_interval"] = 1
            dp["lldp_beacon"] = {"send_interval": 1, "max_per_interval": 100}
        dps[spec.layout.hosts[0]]["stack"] = {"priority": 1}
        return {"vlans": {"hosts": {"vid": 100}}, "dps": dps}


class Floor:
    """Static rules, with a fast-failover group on each side of the first way's two end links."""

    cuts, process = 25, None

    def __init__(self, lab, first, second):
        self._lab, self._ways = lab, (first, second)

    def start(self):
        for first, second in (self._ways, [way[::-1] for way in self._ways]):
            self._lay(first, second)

    def rest(self):
        pass

    def kill(self):
        pass

    def _lay(self, first, second):
        spec = self._lab.spec
        source, *_, last, target = first
        mac, group = self._lab.host(target).MAC(), spec.topology.switches[target].dpid

        def port(switch, towards):
            link = spec.part(f"{switch}-{towards}")
            return spec.interfaces(link)[switch].rpartition("eth")[2]

        def flow(switch, match, action):
            ofctl("add-flow", spec.bridge(switch), f"dl_dst={mac},{match},actions={action}")

        def failover(switch, ahead, otherwise, how):
            buckets = (
                f"bucket=watch_port:{ahead},output:{ahead},bucket=watch_port:{otherwise},{how}"
            )
            ofctl("add-group", spec.bridge(switch), f"group_id={group},type=ff,{buckets}")
            flow(switch, "priority=2", f"group:{group}")

        for way in (first, second):
            for before, switch, after in zip(way, way[1:], way[2:], strict=False):
                flow(switch, "priority=1", port(switch, after))
                flow(switch, f"priority=3,in_port={port(switch, after)}", port(switch, before))
        spare = port(source, second[1])
        failover(source, port(source, first[1]), spare, f"output:{spare}")
        failover(last, port(last, target), port(last, first[-3]), "in_port")
        flow(source, f"priority=3,in_port={port(source, first[1])}", spare)
        flow(target, "priority=1", spec.layout.ports()[1][spec.layout.hosts.index(target)])
        self._lab.host(source).setARP(self._lab.host(target).IP(), mac)
