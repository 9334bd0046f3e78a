"""A pair whose working paths all lose much, while its backup is clean."""

import pytest

from controller_app.routing.settings import Settings
from tests.simulation.maps import LADDER
from tests.simulation.scripted import Simulation


def first_links(sim):
    return [path["links"][0] for path in sim.pair("w", "e")["paths"] if path["role"] == "working"]


def losing_half(**options):
    sim = Simulation(LADDER, **options)
    sim.offer("w", "e", 1000)
    sim.run(20)
    sim.wires.losses = {sim.end(link, "w"): 0.5 for link in first_links(sim)}
    return sim


@pytest.mark.parametrize("paths", [1, 2])
@pytest.mark.parametrize("splits", ["mrc", "even"])
def test_it_moves_long_before_the_links_are_recorded_as_down(paths, splits):
    sim = losing_half(settings=Settings(paths=paths), splits=splits)
    sim.run(10)
    for _ in range(45):
        assert (sim.wires.lost, sim.outages()) == (0, [])
        sim.run(1)
    sim.run(30)
    assert (sim.wires.lost, len(sim.outages())) == (0, paths)


def test_it_returns_once_the_loss_has_ended_and_leaves_no_outage():
    sim = losing_half()
    before = first_links(sim)
    sim.run(10)
    assert first_links(sim) != before
    sim.wires.losses = {}
    sim.run(30)
    assert (first_links(sim), sim.outages()) == (before, [])


def test_a_plan_meanwhile_does_not_put_it_back():
    sim = losing_half()
    sim.run(10)
    seen = len(sim.fabrics)
    sim.controller.reconfigure(sim.controller.options, sim.now)
    sim.run(2)
    assert all(len(s.working) == 1 for f in sim.fabrics[seen - 1 :] for s in f.path_sets.values())


def test_full_queues_do_not_move_two_paths_load_onto_one():
    sim = Simulation(LADDER)
    sim.run(20)
    before, sim.wires.buffer_s = first_links(sim), 0.05
    sim.wires.capacities = {sim.end(link, "w"): 250 for link in sim.cables if link[0] == "w"}
    sim.offer("w", "e", 1000)
    for _ in range(30):
        sim.run(1)
        assert first_links(sim) == before
