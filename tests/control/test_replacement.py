"""A switch that takes the name of one that is gone."""

from contextlib import closing
from dataclasses import replace
from random import Random

import pytest

from controller_app.control.discovery.switches import STRAY_SWITCH_S
from controller_app.control.state.records import Recorder
from controller_app.network.wiring import Cable, Port
from controller_app.store.sqlite import Store
from tests.simulation.maps import layout, mac
from tests.simulation.scripted import Simulation

#: The switch to replace has the lowest dpid, two parallel links and a host.
NETWORK = layout("core-a core-a core-b a-b a-c b-c", hosts="core c")
NEW = 0x99


def file_with(sim, **dpids):
    """The links have no ports there, so their names follow from the ports' order."""
    switches = sim.spec.topology.switches
    switches = {k: replace(s, dpid=dpids.get(k, s.dpid)) for k, s in switches.items()}
    return replace(sim.spec.topology, switches=switches, links={})


def reload(sim, file):
    sim.controller.reconfigure(replace(sim.controller.options, topology=file), sim.now)
    sim.run(0.1)


def power_off(sim, deleting=False):
    far = [p for cable in sim.cables.values() if 1 in cable.dpids for p in cable if p.dpid != 1]
    sim.disconnect("core")
    sim.switches[1].running = False
    sim.set_ports(*far, up=False)
    sim.run(5)
    sim.delete_ports(*far * deleting)
    return far


def put_in(sim, far, bridge="core", number=lambda old: old):
    """A new switch, with the old one's cables and host."""

    def moved(port):
        return Port(NEW, number(port.number)) if port.dpid == 1 else port

    switches = sim.spec.topology.switches
    switches["core"] = replace(switches["core"], dpid=NEW)
    sim.add_switch(NEW, bridge, Random(0))
    sim.ports |= {*map(moved, sim.ports)}
    sim.cables = {link: Cable.between(*map(moved, cable)) for link, cable in sim.cables.items()}
    for stack in sim.stacks:
        stack.port = moved(stack.port)
    sim.plug(*far)
    sim.connect("core")


def eventful(with_file):
    sim = Simulation(NETWORK, connect=False)
    sim.restart(0, topology=file_with(sim) if with_file else None)
    for number, port in enumerate(sim.host_ports.values(), start=1):
        sim.add_host(port, mac(number), f"10.0.0.{number}")
    sim.run(30)
    for _ in range(3):
        sim.outage("core-a.2", "core-b", down_s=3, then_s=30)
    assert sim.reserve(1, 2, 1).status_code == 201
    sim.api.post("/api/v1/drains", json={"name": "core-a", "reason": "a new optic"})
    return sim


def shown(sim):
    links = sorted((k["id"], k["state"]) for k in sim.get("links")["links"])
    return {
        "switches": sorted(switch["name"] for switch in sim.get("switches")["switches"]),
        "links": links,
        "outages": sim.outages()[:6],
        "groups": [group["links"] for group in sim.get("risks")["risks"]],
        "drains": [(d["name"], d["reason"], d["since"]) for d in sim.get("drains")["drains"]],
        "hosts": [(h["mac"], h["switch"], h["addresses"]) for h in sim.get("hosts")["hosts"]],
        "reservations": [(each["id"], each["state"]) for each in sim.reservations()],
        "gone": sim.get("gone")["gone"],
        "problems": sim.get("status")["problems"],
    }


@pytest.mark.parametrize("with_file", [True, False], ids=["a file", "its bridge's name"])
@pytest.mark.parametrize("number", [lambda n: n, lambda n: 20 - n], ids=["same", "other ports"])
@pytest.mark.parametrize("deleting", [False, True], ids=["down", "deleted and forgotten"])
def test_it_keeps_all_that_the_old_one_had(with_file, number, deleting):
    sim = eventful(with_file)
    before = shown(sim)
    assert before["groups"] == [["core-a.2", "core-b"]] and len(before["outages"]) == 6
    far = power_off(sim, deleting)
    if with_file:
        reload(sim, file_with(sim, core=NEW))
    sim.run(STRAY_SWITCH_S + 1 if deleting else 1)
    assert [row["link"] for row in sim.outages()[:6]] == [r["link"] for r in before["outages"]]
    put_in(sim, far, "br0" if with_file else "core", number)
    sim.run(2)
    assert sim.controller.rollout.confirmed.hosts.keys() == sim.controller.hosts.ports.keys()
    assert shown(sim)["hosts"] == before["hosts"]
    sim.run(12)
    assert shown(sim) == before
    sim.restart(away_s=1, topology=sim.controller.options.topology)
    assert shown(sim) == before


@pytest.mark.parametrize("order", ["reload first", "connect first", "while it is stopped"])
def test_a_drained_switch_s_successor_is_drained_until_that_is_undone(order, tmp_path):
    sim = Simulation(NETWORK._replace(hosts=["a", "b"]), connect=False)
    sim.restart(0, topology=file_with(sim))
    sim.announce().outage("core-b", down_s=3, then_s=11)
    assert sim.api.post("/api/v1/drains", json={"name": "core"}).json["clear"]
    far, file, outages = power_off(sim), file_with(sim, core=NEW), sim.outages()
    if order == "while it is stopped":
        with closing(Store(tmp_path)) as store:
            store.save(sim.controller.snapshot(sim.now))
        with closing(Store(tmp_path)) as store:
            sim.start(store.remembered, connect=False, topology=file)
        sim.connect("a", "b", "c")
    elif order == "reload first":
        reload(sim, file)
    del sim.fabrics[:]
    put_in(sim, far, bridge="br0")
    sim.run(15)
    if order == "connect first":
        reload(sim, file)
        sim.converge()
        del sim.fabrics[:-1]

    def through_it(fabric, which="working"):
        paths = (path for each in fabric.path_sets.values() for path in getattr(each, which))
        return any(hop.leaves.dpid == NEW for path in paths for hop in path.hops)

    assert not any(map(through_it, sim.fabrics))
    (drain,) = sim.get("drains")["drains"]
    assert (drain["name"], drain["links"]) == ("core", ["core-a", "core-a.2", "core-b"])
    assert (sim.outages(), sim.get("gone")["gone"]) == (outages, [])
    assert sim.api.delete("/api/v1/drains/core").status_code == 204
    sim.run(12)
    assert through_it(sim.fabrics[-1], "paths") and not sim.get("status")["problems"]


def second_core(sim):
    switches = sim.spec.topology.switches
    switches["second"] = replace(switches["core"], dpid=NEW)
    sim.add_switch(NEW, "core", Random(0))
    sim.ports.add(Port(NEW, 1))
    sim.connect("second")


@pytest.mark.parametrize("old_one", ["connected", "forwarding", "late after a restart"])
def test_a_switch_that_is_still_there_is_not_replaced(old_one):
    sim = Simulation(NETWORK)
    sim.api.post("/api/v1/drains", json={"name": "core", "force": True})
    if old_one == "forwarding":
        sim.disconnect("core")
        sim.run(2)
    elif old_one != "connected":
        sim.restart(away_s=1, connect=False)
        sim.connect("a", "b", "c")
    second_core(sim)
    sim.run(5)
    if old_one != "connected":
        sim.connect("core")
        sim.run(5)
    power_off(sim)  # they have been connected together, so not now either
    sim.run(15)
    assert sim.controller.monitor.drains == {1}
    assert all(NEW not in cable.dpids for cable in sim.controller.monitor.history.timelines)


def test_a_drain_that_is_handed_in_late_follows_the_switch():
    sim = Simulation(NETWORK)
    former_leader = Recorder(sim.controller.recorder.records, generation=1)
    former_leader.note(1, True)
    put_in(sim, power_off(sim))
    sim.run(2)
    sim.controller.take_in(former_leader.records, sim.now)
    assert sim.controller.monitor.drains == {NEW}
