from controller_app import EventLinkState, EventPathsChanged, EventRiskLearned
from mininet_topos.custom import conduit, ring
from tests.simulation.scripted import Simulation


def heard(sim, kind):
    return [event for event in sim.announced if isinstance(event, kind)]


def test_each_change_of_a_link_is_told_once_however_short():
    sim = Simulation(ring(3))
    assert sorted((e.link, e.state) for e in heard(sim, EventLinkState)) == [
        (link, "up") for link in ("s1-s2", "s1-s3", "s2-s3")
    ]
    sim.announced.clear()
    sim.outage("s1-s2", down_s=0, then_s=1)
    sim.api.post("/api/v1/drains", json={"name": "s2-s3", "force": True})
    assert [(e.link, e.state, e.cause) for e in heard(sim, EventLinkState)] == [
        ("s1-s2", "down", "port"),
        ("s1-s2", "up", None),
        ("s2-s3", "drained", None),
    ]


def test_a_group_is_told_once_and_the_last_paths_told_are_those_in_force():
    sim = Simulation(conduit())
    for _ in range(4):
        sim.outage("west-a", "west-b", "west-c", down_s=1, then_s=11)
    (learned,) = heard(sim, EventRiskLearned)
    assert learned.group.links == ("west-a", "west-b", "west-c")
    *earlier, last = heard(sim, EventPathsChanged)
    assert (last.source, last.target, last != earlier[-1]) == ("west", "east", True)
    shown = sim.pair("west", "east")["paths"]
    assert [list(p.links) for p in (*last.working, *last.backups)] == [p["links"] for p in shown]
