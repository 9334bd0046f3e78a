"""What `side_by_side` runs in place of Fatewise."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import networkx as nx
import requests
import yaml

from mininet_topos.drill.runner import graph_without
from mininet_topos.emulation.controller import OtherController
from mininet_topos.emulation.waiting import wait_for
from tests.benchmarks.protocols import WithoutController
from tests.lab.wire import ofctl

FAUCET, FAUCET_ENVIRONMENT = "faucet==1.10.12", Path(__file__).parents[2] / ".venv-faucet"


def install_faucet():
    """It needs another os-ken than Fatewise does."""
    if not (FAUCET_ENVIRONMENT / "bin" / "faucet").exists():
        subprocess.run([sys.executable, "-m", "venv", FAUCET_ENVIRONMENT], check=True)
        subprocess.run([FAUCET_ENVIRONMENT / "bin" / "pip", "install", "-q", FAUCET], check=True)


class Faucet(OtherController):
    """All switches in one stack, with its root at the sender."""

    STACK_PORT_UP = "3.0"
    #: In place of 15 s. Its beacons leave every 5 to 7 s whatever is set, so with less, links flap.
    TUNED_TIMEOUT_S = 8

    def __init__(self, lab, tuned):
        self._lab, self._tuned, folder = lab, tuned, lab.folder
        (folder / "faucet.yaml").write_text(yaml.safe_dump(self._configuration()))
        command = [
            "env",
            f"PATH={FAUCET_ENVIRONMENT}/bin:{os.environ['PATH']}",
            f"FAUCET_CONFIG={folder}/faucet.yaml",
            f"FAUCET_LOG={folder}/faucet.log",
            f"FAUCET_EXCEPTION_LOG={folder}/faucet-exceptions.log",
            "FAUCET_PROMETHEUS_ADDR=127.0.0.1",
            "faucet",
            "--ryu-ofp-listen-host=127.0.0.1",
            "--ryu-ofp-tcp-listen-port=6653",
        ]
        super().__init__(folder, command)

    def wait_until_at_rest(self, links):
        def all_up():
            with suppress(requests.RequestException), requests.Session() as session:
                session.trust_env = False
                metrics = session.get("http://127.0.0.1:9302/", timeout=5).text
                states = re.findall(r"^port_stack_state{.*} (\S+)", metrics, re.MULTILINE)
                return states == [self.STACK_PORT_UP] * 2 * links

        wait_for(all_up, "Faucet's stack", timeout_s=120, every_s=0.5)
        super().wait_until_at_rest(links)  # it has no signal for having learned the hosts again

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
        for name, port, *_ in spec.attachments.values():
            dps[name]["interfaces"][port] = {"native_vlan": "hosts"}
        for dp in dps.values() if self._tuned else ():
            dp["fast_advertise_interval"] = 1
            dp["lldp_beacon"] = {"send_interval": 1, "max_per_interval": 100}
        dps[spec.hosts["h1"]]["stack"] = {"priority": 1}
        return {"vlans": {"hosts": {"vid": 100}}, "dps": dps}


def two_ways(spec):
    """The shortest between the first two hosts, and the shortest that shares no switch with it."""
    graph, ends = graph_without(spec, frozenset()), (spec.hosts["h1"], spec.hosts["h2"])
    first = nx.shortest_path(graph, *ends)
    return first, nx.shortest_path(nx.restricted_view(graph, first[1:-1], ()), *ends)


class Floor(WithoutController):
    """Static rules, with a fast-failover group on each side of the first way's two end links."""

    def __init__(self, lab, first, second):
        super().__init__(lab)
        self._ways, self.rest_s = (first, second), 0.5

    def _set_up(self):
        self._lab.connect()  # which empties the tables, and so must come first
        for first, second in (self._ways, [way[::-1] for way in self._ways]):
            self._lay(first, second)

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
        flow(target, "priority=1", spec.attachments[spec.host(target)].port)
        self._lab.host(source).setARP(self._lab.host(target).IP(), mac)
