"""Any frame that the lab sends from a host may be lost."""

from concurrent.futures import ThreadPoolExecutor

from mininet_topos.emulation.waiting import wait_for

CUSTOM = """
from mininet.topo import Topo
class Lossy(Topo):
    def build(self):
        self.addLink(self.addSwitch("s1"), self.addSwitch("s2"))
        for number, loss in enumerate([50] * 9 + [100], start=1):
            self.addLink(self.addHost(f"h{number}"), f"s{1 + number % 2}", loss=loss)
"""


def test_a_lab_starts_and_its_hosts_are_known_though_their_links_lose_frames(start, tmp_path):
    (tmp_path / "lossy.py").write_text(CUSTOM)
    lab = start(str(tmp_path / "lossy.py"))
    known = {host["mac"] for host in lab.controller.get("hosts")["hosts"]}
    assert known == {lab.host(f"h{number}").MAC() for number in range(1, 10)}


def test_a_ping_is_sent_again_after_its_arp_has_failed(start):
    lab = start("linear,2")
    source, target = lab.host("h1"), lab.host("h2")
    target.cmd("ip link set h2-eth0 arp off")
    source.cmd("ip ntable change name arp_cache dev h1-eth0 retrans 50")

    def answer_arp():
        wait_for(lambda: "FAILED" in source.cmd("ip neighbour"), "ARP to fail", every_s=0.001)
        target.cmd("ip link set h2-eth0 arp on")

    with ThreadPoolExecutor() as beside:
        answering = beside.submit(answer_arp)
        assert lab.reaches("h1", "h2", within_s=30)
        answering.result()
