"""The studies' machinery, against what is known without it. And their claims."""

import csv
from itertools import combinations
from pathlib import Path
from random import Random

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

from controller_app.availability.scenarios import Scenario
from controller_app.network.topology import Link, Topology
from controller_app.routing.bandwidth.accounts import BandwidthAccounts, Booking
from controller_app.routing.paths import Path as Route
from controller_app.studies import ahw, backup, bundles, mrc, networks
from controller_app.studies.multihoming import LOADS, Sites, queue
from controller_app.studies.outages import alternating


def test_outages_take_their_share_of_the_time():
    down = sum(end - start for start, end in alternating(0.02, 5, 1e6, Random(0)))
    assert down / 1e6 == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("degree", [1, 20, 90])
def test_the_share_of_correlated_pairs_is_the_degree(degree):
    links = [f"l{n}" for n in range(200)]
    classes = ahw._classes(links, degree, ahw.LINK_FAILURE, Random(0))
    assert sorted(link for c in classes for link in c.links) == sorted(links)
    pairs = sum(len(c.links) * (len(c.links) - 1) for c in classes) / (200 * 199)
    assert 100 * pairs == pytest.approx(degree, abs=0.6)


def test_rounds_played_as_one_batch_are_those_of_brute_force():
    bundle = bundles._bundle(bundles.TABLE_3["AS-Small"], Random(0), None)
    graph = nx.Graph(link.ends for link in bundle.topology.links.values())
    assert {p.switches for p in bundle.paths} == {
        *map(tuple, nx.all_simple_paths(graph, *bundle.pair, 4))
    }
    found = ahw._Trials(bundle, 10).play(20, ahw.LINK_FAILURE, Random(1))
    random, single, best = Random(1), [], []
    for _ in range(10):
        classes = ahw._classes(list(bundle.topology.links), 20, ahw.LINK_FAILURE, random)

        def down(*paths, classes=classes):
            return 100 * sum(
                c.weight for c in classes if not any(p.survives(c.links) for p in paths)
            )

        single.append(min(map(down, bundle.paths)))
        best.append(min(down(*two) for two in combinations(bundle.paths, 2)))
    assert found["Single"] == pytest.approx(np.mean(single))
    assert np.mean(best) - 1e-9 <= found["Independent"] <= found["Disjoint"] <= found["Single"]


def test_a_transit_stub_network_has_its_size_and_an_overlay_rides_on_it():
    physical = networks.transit_stub(500, Random(0))
    topology, riders = networks.overlay(physical, 10, Random(0))
    assert (len(physical), nx.is_connected(physical)) == (500, True)
    assert set().union(*riders) == topology.links.keys()
    assert max(map(len, riders)) > 1


@pytest.mark.parametrize(("protection", "down"), [("single", 1), ("double", 0), ("full", 0)])
def test_a_shared_backup_restores_only_one_of_two_flows_that_fail_together(protection, down):
    links = [Link(id_, ("s", "t"), capacity_mbps=500) for id_ in ("one", "two", "spare")]
    one, two, spare = (Route(("s", "t"), (link.id,), 1) for link in links)
    accounts, flows = (
        BandwidthAccounts(Topology.of(links)),
        [Booking(5, protection, p, spare) for p in (one, two)],
    )
    for flow in flows:
        accounts.add(flow)
    assert backup._fatal(flows, accounts, [Scenario(frozenset(["one", "two"]), 1.0)]) == down


def test_the_queue_is_m_m_1_when_lightly_loaded_and_loses_the_excess_when_full():
    loss, delay_s = queue("Poisson")
    assert delay_s[list(LOADS).index(0.8)] == pytest.approx(4 * 558 * 8e-8)
    assert loss[-1] == pytest.approx(1 - 1 / LOADS[-1])


def test_no_user_gains_at_the_user_optimum_and_a_solver_finds_nothing_below_the_global_one():
    random = np.random.default_rng(0)
    sites = Sites.at_random(3, 2, "Poisson", random).loaded(1.1)
    selfish = mrc._user_optimum(sites, random)
    delays_s = sites.delays_s(selfish)
    assert sites.rates @ (selfish * delays_s).sum(axis=1) < 1.05 * sites.rates @ delays_s.min(
        axis=1
    )
    solved = minimize(
        lambda x: sites.cost(np.column_stack([x, 1 - x])),
        sites.even[:, 0],
        bounds=[(0, 1)] * len(selfish),
        method="Powell",
    )
    assert sites.cost(sites.optimum(selfish)) <= min(1.01 * solved.fun, sites.cost(selfish))


#: How each claim begins that holds in a quick run. docs/studies.md says why the others do not.
HOLDING = {
    "ahw": (
        *("At a degree of 1%", "Independent's lead", "At a degree of 90%"),
        "On outages that it has not seen",
    ),
    "backup": (
        *("FPR's robustness", "At its best FPR is 60%", "FPR that ignores correlation"),
        *("Noise in the probabilities", "FBA loses", "DBA is 25% more robust"),
    ),
    "mrc": ("For 8x2", "Under overload", "In each, the paths", "Each larger step"),
    "widest": ("Three widest", "With 4 paths, ebp", "With 4 paths, ebr"),
    "domains": (
        *("The time to recover", "The repaired way costs more", "Only the neighbour repair"),
        *("Only the domain repair", "Each border's table"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("study", HOLDING)
def test_a_quick_run_gives_data_and_plots_and_every_claim_that_held_still_does(fatewise, study):
    claims = fatewise("reproduce", study, "--quick", "--json", "--out=here").json["claims"]
    for start in HOLDING[study]:
        (claim,) = (claim for claim in claims if claim["claim"].startswith(start))
        assert claim["holds"], claim
    plots = list(Path("here").glob("*.png"))
    assert plots
    for plot in plots:
        assert len(list(csv.DictReader(plot.with_suffix(".csv").read_text().splitlines()))) > 1


@pytest.mark.parametrize(
    ("arguments", "text", "message"),
    [
        (["mrc", "--data=day"], "0 1 1 0\n0 1 1\n", "day, line 2: expected 4 numbers"),
        (["mrc", "--data=day"], "0 1 1 x\n", "day, line 1: expected numbers"),
        (["mrc", "--data=day"], "0 nan 1 0\n", "day, line 1: expected some traffic"),
        (["ahw", "--data=."], "", "expected a folder with 1221-latencies.intra"),
        (["widest", "--data=day"], "", "--data is for ahw and mrc"),
        (["widest", "--out=day"], "", "Change --out"),
        (["wides"], "", 'Did you mean "widest"?'),
    ],
)
def test_bad_input_is_named(fatewise, arguments, text, message):
    Path("day").write_text(text)
    result = fatewise("reproduce", *arguments)
    assert result.code == 2
    assert message in result.err
