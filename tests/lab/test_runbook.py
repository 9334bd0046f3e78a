"""docs/runbook.md, with its own commands and files, and packets for what it promises."""

import json
import re
import shutil
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

import yaml

from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import network_of
from mininet_topos.emulation.waiting import wait_for
from tests.lab.machines import ROOT, Machine, cable, manage

PAGE = (ROOT / "docs/runbook.md").read_text()
MANAGED = {"c1": 1, "c2": 2, "monitor": 9, "s1": 11, "s2": 12, "s3": 13, "spare": 14}
#: Each host's switch, port and VLAN. It has the address 10.0.VLAN.1N on switch N.
HOSTS = {
    f"10.0.{vlan}.1{n}": (f"s{n}", port, vlan)
    for n in (1, 2)
    for port, vlan in (("eth3", 10), ("eth4", 20))
}
ON_S1, ROUTED_ON_S1, ON_S2, ROUTED_ON_S2 = HOSTS


class Site:
    """The page's machines, cabled and otherwise bare, and a reader who types on them."""

    def __init__(self, folder, stack):
        self.folder, self.kernel = folder, ovs.has_kernel_datapath()
        self.unread = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", PAGE, re.MULTILINE))
        self.at = at = {n: Machine(n, folder, stack) for n in ("hub", "router", *MANAGED, *HOSTS)}
        for name, number in MANAGED.items():
            manage(at["hub"], at[name], f"192.0.2.{number}")
        for one, other in (("s1", "s2"), ("s2", "s3"), ("s3", "s1")):
            cable(at[one], "eth1", at[other], "eth2")
        for port in ("eth3", "eth4"):
            cable(at["router"], port, at["s3"], port)
        for address, (switch, port, vlan) in HOSTS.items():
            cable(host := at[address], "eth0", at[switch], port)
            host.enter(f"ip address add {address}/24 dev eth0; ip link set eth0 up")
            host.enter(f"ip route add default via 10.0.{vlan}.1")
        for name in ("s1", "s2", "s3", "spare"):
            at[name].start_open_vswitch()
        (folder / "etc/systemd/system").mkdir(parents=True)
        (folder / "etc/prometheus").mkdir()

    def blocks(self, heading):
        return re.findall(r"```(\w+)\n(.*?)```", self.unread.pop(heading), re.DOTALL)

    def follow(self, blocks):
        for language, text in blocks:
            if language == "yaml":
                Path(self.at["c1"].place(text.split()[1])).write_text(text)
                continue
            for names, line, shown in steps(text):
                for name in names:
                    self.type(self.at[name], line, shown)

    def type(self, machine, line, shown):
        """A shown line that ends in three dots is only the start of one."""
        if "add-br" in line and not self.kernel:
            line += " datapath_type=netdev"
        output = ""
        if line.startswith("systemctl "):
            machine.systemctl(line.split()[1])
        elif line.endswith(" &"):
            machine.spawn(line.removesuffix("&"))
        else:
            if line.startswith("ping "):  # a reader is slower than the discovery of a new port
                self.reaches(machine.name, line.split()[-1])
            output = machine.enter(line)
        print(f"{machine.name}# {line}\n{output}")
        for each in shown.replace("/var/backups/", "").splitlines():
            pattern = re.escape(each).replace(re.escape("..."), ".*")
            assert re.search(f"^{pattern}$", output, re.MULTILINE), (line, each)
        if "add-port" in line:
            ovs.widen_buffers(machine.switch_pid)

    def get(self, address, path):
        """As Prometheus asks. None if the controller does not answer."""
        token = (self.folder / "etc/fatewise/token").read_text().strip()
        request = Request(f"http://{address}/{path}", headers={"Authorization": f"Bearer {token}"})
        with network_of(self.at["monitor"].pid), suppress(OSError):
            return build_opener(ProxyHandler({})).open(request, timeout=30).read().decode()

    def ask(self, controller, route):
        return json.loads(
            self.get(f"192.0.2.{MANAGED[controller]}:8080", f"api/v1/{route}") or "{}"
        )

    def until(self, controller, **wanted):
        def status():
            return self.ask(controller, "status")

        wait_for(lambda: wanted.items() <= status().items(), f"{wanted}", why_not=status)

    def reaches(self, source, target):
        """With a full-size frame."""
        line = f"ping -c1 -W0.3 -Mdo -s1472 {target}"
        wait_for(lambda: self.at[source].attempt(line)[0] == 0, f"{source} to reach {target}")

    @contextmanager
    def without_loss(self, source, target):
        (log := self.folder / "ping.log").write_text("")

        def answered():
            return [*map(int, re.findall(r"icmp_seq=(\d+) ttl", log.read_text()))]

        self.reaches(source, target)
        ping = self.at[source].spawn(f"ping -n -i0.02 {target}", log)
        wait_for(answered, "the first answer")
        yield
        last = max(answered()) + 10
        wait_for(lambda: max(answered()) > last + 10, "further answers")
        ping.kill()
        assert sorted(n for n in answered() if n <= last) == [*range(1, last + 1)]

    def alerts(self):
        """Those that would fire if the metrics stayed as they are for ten minutes."""
        config = yaml.safe_load((self.folder / "etc/prometheus/prometheus.yml").read_text())
        [job], series = config["scrape_configs"], {}
        for target in job["static_configs"][0]["targets"]:
            text = self.get(target, "metrics")
            samples = re.findall(r"^(\w+)\{?(.*?)\}? (\S+)$", text or "", re.MULTILINE)
            for name, labels, value in [*samples, ("up", "", int(bool(text)))]:
                own = f'job="{job["job_name"]}",instance="{target}",{labels}'
                series[f"{name}{{{own}}}"] = f"{value} " * 11
        test = {
            "input_series": [{"series": s, "values": v.strip()} for s, v in series.items()],
            "promql_expr_test": [{"expr": 'ALERTS{alertstate="firing"}', "eval_time": "10m"}],
        }
        cases = {"rule_files": config["rule_files"], "tests": [{"interval": "1m", **test}]}
        (self.folder / "etc/prometheus/now.yaml").write_text(yaml.safe_dump(cases))
        # The case expects no alert, so promtool lists any that fire.
        status, said = self.at["monitor"].attempt("promtool test rules /etc/prometheus/now.yaml")
        firing = set(re.findall(r'alertname="Fatewise(\w+)"', said))
        assert bool(firing) == bool(status), said
        return firing


def steps(text):
    """Each command's machines, the command, and the lines that it is shown to print."""
    found = re.split(r"^([\w,]+)# (.*)\n", text, flags=re.MULTILINE)[1:]
    return zip((names.split(",") for names in found[::3]), found[1::3], found[2::3], strict=True)


def test_the_runbook(tmp_path):
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, "/run/credentials", ignore_errors=True)
        stack.callback(lambda: [print(log.read_text()[-5000:]) for log in tmp_path.glob("c?.log")])
        site = Site(tmp_path, stack)
        site.follow(site.blocks("Start the controllers"))
        site.follow(connecting := site.blocks("Connect the switches"))
        vlans_meet_only_at_the_router(site)
        alerts_tell_of_a_pulled_cable(site)
        with site.without_loss(ON_S1, ROUTED_ON_S1):
            site.follow(site.blocks("Try the standby"))
            site.until("c1", role="standby", switches=3, problems=[])
            a_spare_takes_the_place_of_s2(site, connecting)
            a_restore_undoes_what_came_after_the_backup(site)
        assert site.unread == {}


def vlans_meet_only_at_the_router(site):
    site.reaches(ON_S1, ON_S2)
    site.reaches(ROUTED_ON_S1, ROUTED_ON_S2)
    for source, target in ((ON_S1, ROUTED_ON_S2), (ROUTED_ON_S2, ON_S1)):
        site.at[source].enter(f"ip route add {target} dev eth0")  # as if they shared an Ethernet
    assert site.at[ON_S1].attempt(f"ping -c3 -i0.1 -W0.3 {ROUTED_ON_S2}")[0] == 1
    for source, target in ((ON_S1, ROUTED_ON_S2), (ROUTED_ON_S2, ON_S1)):
        site.at[source].enter(f"ip route del {target}")
    site.follow(site.blocks("Add the router"))
    site.reaches(ON_S1, ROUTED_ON_S2)


def alerts_tell_of_a_pulled_cable(site):
    for file in (ROOT / "deploy/alerts.yaml", site.folder / "etc/fatewise/token"):
        shutil.copy(file, site.folder / "etc/prometheus")
    site.follow(site.blocks("Turn on alerts"))
    site.until("c2", role="standby", switches=3, problems=[])
    wait_for(lambda: not site.alerts(), "no alert", why_not=site.alerts)
    site.at["s1"].enter("ip link set eth1 down")
    site.reaches(ON_S1, ON_S2)
    wait_for(lambda: "LinkDown" in site.alerts(), "the alert")
    site.at["s1"].enter("ip link set eth1 up")
    wait_for(lambda: "LinkDown" not in site.alerts(), "the alert to end")


def outages(site, controller):
    return {link["id"]: link["outages"] for link in site.ask(controller, "links")["links"]}


def a_spare_takes_the_place_of_s2(site, connecting):
    before, after = site.blocks("Replace a switch")
    site.follow([before])
    old, spare = site.at["s2"], site.at["spare"]
    old.enter("for p in eth1 eth2 eth3 eth4; do ip link set $p down; done")
    old.power.close()
    old.enter(f"for p in eth1 eth2 eth3 eth4; do ip link set $p netns {spare.pid}; done")
    for names, line, shown in steps(connecting[0][1]):
        if "s2" in names:
            site.type(spare, line.replace("=0x2", "=0x4"), shown)
    site.reaches(ON_S1, ON_S2)
    site.until("c2", switches=3, links=3, links_drained=2)
    site.follow([after])
    site.reaches(ON_S1, ROUTED_ON_S2)
    assert outages(site, "c2") == {"s1-s2": 1, "s1-s3": 0, "s2-s3": 0}


def a_restore_undoes_what_came_after_the_backup(site):
    backup, restore = site.blocks("Back up and restore")
    site.follow([backup])
    site.at["c2"].enter("fatewise drain s2-s3")
    site.follow([restore])
    site.until("c1", role="standby", switches=3, links_drained=0, problems=[])
    site.until("c2", role="leader", switches=3, links_drained=0, problems=[])
    assert outages(site, "c1") == outages(site, "c2") == {"s1-s2": 1, "s1-s3": 0, "s2-s3": 0}
    site.reaches(ON_S2, ROUTED_ON_S2)
