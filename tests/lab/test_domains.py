"""Five domains, five controllers and a real etcd."""

import json
import re
import shutil
import signal
from collections import Counter
from itertools import permutations

from controller_app.address import Address
from controller_app.store.cluster.etcd import Etcd
from mininet_topos.emulation import etcd, ovs
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import announce_until_known
from mininet_topos.emulation.waiting import wait_for
from tests.lab.equipment import Equipment
from tests.lab.hooks import arrives, count_marked_frames, counts
from tests.lab.pair import role
from tests.lab.wire import (
    Tap,
    assert_tagged_frame_arrives,
    at_hosts,
    busy_links,
    edge_interface,
    flowing,
    marked_frame,
    pings,
    rules,
    send,
    settle,
    without_loss,
)
from tests.simulation.maps import layout

QUICKLY = "--stable-after=0.2", "--splits=even"


def at_rest(lab):
    """Until every link that is up is stable, and all that follows is done and swept up."""
    for controller in (c for c in lab.controllers.values() if c.process):
        wait_for(
            lambda c=controller: all(
                k["stable"] or k["state"] == "down" for k in c.get("links")["links"]
            ),
            "stable links",
        )
    lab.wait_until_domains_agree(stale_rules=0)


def with_repair(lab, repair):
    (lab.folder / "run.yaml").write_text(f"repair: {repair}")
    for controller in lab.controllers.values():
        reloads = controller.log.read_text().count("reloaded")
        controller.process.send_signal(signal.SIGHUP)
        wait_for(
            lambda c=controller, n=reloads: c.log.read_text().count("reloaded") > n, "a reload"
        )
    at_rest(lab)


def start_five(start):
    lab = start("domains", *QUICKLY, controller=False)
    (lab.folder / "run.yaml").write_text("repair: border")
    for controller in lab.controllers.values():
        controller.arguments.append(f"--config={lab.folder}/run.yaml")
    lab.start_controller()
    at_rest(lab)
    return lab


def in_transit(lab, stream):
    return " ".join(sorted(k for k in busy_links(lab, stream) if k[0] == k[3] in "bcd"))


def all_of_etcd():
    entries = Etcd([Address.parse(etcd.ADDRESS, "")]).entries("/")
    return {key: entry.value for key, entry in entries.items()}


def cut(lab, *links):
    lab.failures.cut(*links)
    settle(lab)


def restore(lab, *links):
    lab.failures.restore(*links)
    settle(lab)


def test_five_domains(start):
    """One lab for all of these, since five controllers are slow to start."""
    lab = start_five(start)
    hosts_see_one_ethernet(lab)
    apps_see_a_frame_only_at_its_first_and_last_switch(lab)
    a_bridge_on_two_domains_is_served_by_one(lab)
    nothing_inner_is_published(lab)
    stream = lab.stream("a1", "e3")
    what_enters_a_domain_is_not_flooded(lab, stream)
    a_failure_between_domains_is_no_cause_to_compute(lab, stream)
    each_repair_works(lab, stream)
    a_domain_carries_on_without_its_controller(lab, stream)
    for controller in lab.controllers.values():
        assert not re.search("ERROR|Traceback", controller.log.read_text())
    with_etcd_dead_a_border_returns_from_a_reboot_without_loss(lab, stream)
    for controller in lab.controllers.values():
        controller.kill()
    failures_are_survived_with_all_controllers_dead(lab, stream)


def hosts_see_one_ethernet(lab):
    for one, other in permutations(lab.net.hosts, 2):
        assert pings(one, other.IP(), "-s1472", "-Mdo")
    assert_tagged_frame_arrives(lab.host("a1"), lab.host("e3"), vid=77, size=1400)
    for source in (lab.host("a1"), lab.host("d2")):
        frame, mark = marked_frame(source.MAC(), "ff:ff:ff:ff:ff:ff")
        others = Counter(host.name for host in lab.net.hosts if host is not source)
        with Tap() as tap:
            send(source, frame)
            assert (
                at_hosts(lab, tap.sent(mark, lambda seen, o=others: at_hosts(lab, seen) >= o))
                == others
            )


def apps_see_a_frame_only_at_its_first_and_last_switch(lab):
    count_marked_frames(lab.bridges)
    assert arrives(lab, "a1", "e3") == {lab.host("e3").name: 1}
    assert counts(lab.bridges) == {(lab.spec.bridge("a1"), 0): 1, (lab.spec.bridge("e3"), 7): 1}


def a_bridge_on_two_domains_is_served_by_one(lab):
    with Equipment(lab) as equipment:
        bridge, last = equipment.bridge(), [*lab.controllers.values()][-1]
        host = equipment.host(bridge)
        for switch in ("e3", "a1"):
            equipment.join(switch, bridge)
        wait_for(lambda: "is blocked" in str(last.get("status")["problems"]), "the loop")
        at_rest(lab)
        assert pings(host, lab.host("e3").IP())
        frame, mark = marked_frame(host.MAC(), "ff:ff:ff:ff:ff:ff")
        everyone = Counter(other.name for other in lab.net.hosts)
        with Tap() as tap:
            send(host, frame)
            seen = tap.sent(mark, lambda seen: at_hosts(lab, seen) >= everyone)
        assert (at_hosts(lab, seen), seen[host.port]) == (everyone, 0)
    at_rest(lab)


def nothing_inner_is_published(lab):
    topology, values = lab.spec.topology, all_of_etcd()
    between = [link for link in topology.links.values() if len(topology.domains_of(link)) == 2]
    borders = {end for link in between for end in link.ends}
    assert len(borders) < len(topology.switches)
    dpids = {f"{topology.switches[name].dpid:x}" for name in borders}
    ports = {
        f"{topology.switches[s].dpid:x}:{p}"
        for k in between
        for s, p in zip(k.ends, k.ports, strict=True)
    }
    parts = {key: json.loads(text) for key, text in values.items() if text.startswith("{")}
    assert {key.split("/")[-1] for key in values.keys() - parts} == {
        "leader",
        "generation",
        "version",
        "led",
        "probe-key",
    }
    assert {key.split("/")[-1] for key in parts} == {"summary", "hosts", "routes", "tags"}
    for domain in topology.domains:
        summary, routes = (
            parts[f"fatewise/published/{domain}/{p}"][p] for p in ("summary", "routes")
        )
        assert {*summary["borders"].values()} == {name for name in borders if name[0] == domain}
        assert {end for virtual in summary["across"] for end in virtual["ends"]} <= dpids
        assert {link["name"] for link in summary["links"]} <= {link.id for link in between}
        assert {word for route in routes for word in route.split()} <= dpids | ports
    assert not re.search(rf"\b({'|'.join(topology.switches.keys() - borders)})\b", str(values))


def what_enters_a_domain_is_not_flooded(lab, stream):
    taken = [link for link in busy_links(lab, stream) if link[0] == "e"]
    assert taken in (["e1-e3"], ["e1-e2", "e2-e3"])


def a_failure_between_domains_is_no_cause_to_compute(lab, stream):
    def routes_and_computations():
        asked = {
            key: value for key, value in all_of_etcd().items() if key.endswith(("routes", "tags"))
        }
        return asked, [c.get("domains")["computations"] for c in lab.controllers.values()]

    before = routes_and_computations()
    for fail in (lambda: lab.failures.cut("b3-e1"), lambda: lab.failures.silence("b3-e1", "b3")):
        fail()
        wait_for(lambda: "a2-b1" not in busy_links(lab, stream), "the source to turn to its backup")
        assert in_transit(lab, stream) == "c1-c2 d1-d2"
        at_rest(lab)
        assert routes_and_computations() == before
        with without_loss(lab, ("a1", "e3"), ("e3", "a1")):
            lab.failures.restore("b3-e1")
            wait_for(lambda: in_transit(lab, stream) == "b1-b2 b2-b3", "the primary's return")
            at_rest(lab)
        before = routes_and_computations()


def each_repair_works(lab, stream):
    for repair, taken in (
        ("neighbour", "b1-b2 b1-b4 b4-b5 b5-b3"),
        ("domain", "c1-c2 d1-d2"),
        ("border", "b1-b4 b4-b5 b5-b3"),
    ):
        with without_loss(lab, ("a1", "e3")):
            with_repair(lab, repair)
        cut(lab, "b2-b3")
        lab.controllers["b"].wait_until_converged(links_down=1)
        at_rest(lab)
        assert in_transit(lab, stream) == taken
        assert ("a2-b1" in busy_links(lab, stream)) == (repair != "domain")
        restore(lab, "b2-b3")
        lab.controllers["b"].wait_until_converged(links_down=0)
        at_rest(lab)


def a_domain_carries_on_without_its_controller(lab, stream):
    def led():
        return {d["name"] for d in lab.controller.get("domains")["domains"] if d["controller"]}

    before, outages = rules(lab), lab.controller.get("history")
    with without_loss(lab, ("a1", "e3"), ("b4", "c3")):
        lab.controllers["b"].kill()
        wait_for(lambda: "b" not in led(), "the others to notice")
        assert in_transit(lab, stream) == "b1-b2 b2-b3"
        lab.start_controller()
        at_rest(lab)
    assert lab.controller.get("history") == outages
    assert rules(lab) == before


def with_etcd_dead_a_border_returns_from_a_reboot_without_loss(lab, stream):
    lab.etcd.kill()
    for border in ("b3", "e1"):
        cut(lab, border)
        for controller in lab.controllers.values():
            controller.wait_until_converged()
        wait_for(lambda: in_transit(lab, stream).endswith("c1-c2 d1-d2"), "the backup")
        with without_loss(lab, ("a1", "e3"), ("e3", "a1")):
            lab.failures.restore(border)
            wait_for(lambda: in_transit(lab, stream) == "b1-b2 b2-b3", "the primary's return")
    for controller in lab.controllers.values():
        controller.wait_until_converged(links_down=0)


def failures_are_survived_with_all_controllers_dead(lab, stream):
    topology = lab.spec.topology
    between = [[k.id] for k in topology.links.values() if len(topology.domains_of(k)) == 2]
    for links in (*between, ["b2-b3"], ["b2-b3", "b3-e1"], ["b1-b2", "b4-b5"]):
        cut(lab, *links)
        flowing(stream)
        assert all(pings(lab.host("a1"), host.IP()) for host in lab.net.hosts if len(links) == 1)
        restore(lab, *links)


def test_a_standby_a_refusal_of_transit_parallel_links_and_a_moved_host(start):
    links = "a1-b1 b1-c1 a1-a2 a2-c2 a2-c2 c1-c2"
    lab = start(
        layout(links, "a1 b1 c1")._replace(domains=tuple("abcac")), *QUICKLY, controller=False
    )
    lab.controllers["b"].arguments.append("--no-transit")
    lab.start_controller()
    leader = lab.controllers["a"]
    (lab.folder / "standby").mkdir()
    standby = ControllerProcess(lab.folder / "standby", leader.arguments, number=3)
    try:
        standby.start()
        standby.wait_until_started()
        ovs.set_controllers(["s1", "s4"], [f"tcp:{c.listen}" for c in (leader, standby)])
        lab.start_controller()
        to_c = [r["links"] for r in leader.get("domains")["tables"]["a1"] if r["domain"] == "c"]
        assert sorted(to_c) == [["a2-c2"], ["a2-c2.2"]]
        wait_for(
            lambda: {"switches": 2, "hosts": 1}.items() <= standby.get("status").items(),
            "the standby",
        )
        at_rest(lab)
        before = rules(lab)
        with without_loss(lab, ("a1", "c1"), ("b1", "a1")):
            leader.kill()
            wait_for(lambda: role(standby) == "leader", "the standby to lead")
            lab.controllers["a"] = standby
            at_rest(lab)
        assert rules(lab) == before

        mover, stayer = lab.host("b1"), lab.host("a1")
        run(
            "ovs-vsctl",
            "del-port",
            edge_interface(mover),
            "--",
            "add-port",
            "s3",
            edge_interface(mover),
        )
        announce_until_known(lab.controllers["c"], [mover])
        lab.controllers["c"].wait_until_converged(hosts=2)
        lab.controllers["b"].wait_until_converged(hosts=0)
        assert pings(stayer, mover.IP())
    finally:
        standby.kill()


def test_a_network_is_split_into_domains_and_nothing_is_lost_with_etcd_s_data_or_a_state(start):
    ring = layout("a1-a2 a2-b1 b1-b2 b2-c1 c1-a1", "a1 b2 c1")._replace(domains=tuple("aabbc"))
    lab = start(ring, *QUICKLY, controller=False)
    first = lab.controller
    flat = ControllerProcess(lab.folder, QUICKLY)
    flat.state = first.state
    try:
        flat.start()
        lab.connect([f"tcp:{flat.listen}"])
        flat.wait_until_converged(switches=5, links=5)
    finally:
        flat.kill()
    lab.connect()
    lab.start_controller()
    at_rest(lab)
    before = rules(lab)

    with without_loss(lab, ("a1", "b2"), ("c1", "a1")):
        secret = all_of_etcd()["fatewise/published/probe-key"]
        lab.etcd.kill()
        shutil.rmtree(lab.folder / "etcd")
        lab.etcd.start()
        for controller in lab.controllers.values():
            wait_for(lambda c=controller: c.log.read_text().count("leading") == 2, "a new term")
        lab.start_controller()
        at_rest(lab)
        assert all_of_etcd()["fatewise/published/probe-key"] != secret
        assert rules(lab) == before

        lab.controllers["b"].kill()
        shutil.rmtree(lab.controllers["b"].state)
        lab.start_controller()
        at_rest(lab)
