from heapq import heappop, heappush
from math import factorial
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.routing.bandwidth.ebp import Proportions
from controller_app.routing.bandwidth.erlang import erlang_b, optimum
from controller_app.routing.strategies.widest import select, width
from tests.networks import choose, every_path, network, networks

#: Paths 0 and 1 share link 0. Path 2 is on its own.
PATHS = [(0, 1), (0, 2), (3,)]


def test_a_set_s_width_counts_a_shared_bottleneck_once():
    assert width(PATHS, [10, 8, 8, 3]) == 8 + 2 + 3
    assert width(PATHS[:2], [100, 8, 8, 3]) == 16


def test_a_path_is_added_for_its_width_up_to_eta():
    assert select(PATHS[:1], PATHS, [10, 9, 9, 3], eta=2, psi=0) == [PATHS[0], PATHS[2]]
    assert select(PATHS[:1], PATHS, [10, 9, 9, 3], eta=1, psi=0) == [PATHS[0]]


@pytest.mark.parametrize(("psi", "kept"), [(0.3, PATHS[2]), (0.2, PATHS[0])])
def test_a_swap_must_widen_the_set_by_psi(psi, kept):
    assert select(PATHS[2:], PATHS, [10, 10, 1, 8], eta=1, psi=psi) == [kept]


def test_a_path_that_adds_nothing_is_pruned():
    assert select(PATHS[:2], PATHS[:2], [5, 9, 8, 3], eta=2, psi=0.1) == [PATHS[0]]


@given(networks(), st.data())
def test_one_widest_path_is_the_widest_of_all(topology, data):
    mbps = {link: data.draw(st.sampled_from([1, 10, 100])) for link in topology.links}
    sets = choose(topology.with_capacities(mbps), strategy="widest", paths=1, hysteresis=0)
    for pair, found in sets.items():
        widest = max(min(map(mbps.get, path)) for path in every_path(topology, pair))
        assert min(map(mbps.get, found.working[0].links)) == widest


def test_paths_may_share_a_link_that_is_not_their_bottleneck():
    topology = network("s-a a-t a-t s-t")
    mbps = dict(zip(topology.links, (100, 10, 10, 1), strict=True))
    found = choose(topology.with_capacities(mbps), strategy="widest")["s", "t"]
    assert [path.switches for path in found.working] == [("s", "a", "t")] * 2


def test_erlang_s_formula():
    exact = 7.5**10 / factorial(10) / sum(7.5**n / factorial(n) for n in range(11))
    assert erlang_b(np.array([7.5, 2.0]), np.array([10, 1])) == pytest.approx([exact, 2 / 3])


SIZES, LOAD = {"thin": 5, "thick": 20}, 24


def blocking(share):
    return erlang_b(LOAD * np.array([share, 1 - share]), np.array([*SIZES.values()]))


def test_the_optimum_is_the_best_of_a_fine_grid():
    (proportions,), blocked = optimum([(LOAD, [["thin"], ["thick"]])], SIZES)
    least, best = min((blocking(x) @ [x, 1 - x], x) for x in np.linspace(0, 1, 1001))
    assert (blocked, proportions[0]) == pytest.approx((least, best), abs=2e-3)


@pytest.mark.parametrize("method", ["ebp", "ebr"])
def test_the_proportions_find_the_point_where_blocking_is_equal(method):
    random, proportions, now = Random(0), Proportions(method), 0
    leaving, shares = {path: [] for path in SIZES}, []
    for _ in range(60_000):
        now += random.expovariate(LOAD)
        flows = leaving[path := proportions.next_of(list(SIZES))]
        while flows and flows[0] <= now:
            heappop(flows)
        proportions.note(path, blocked := len(flows) == SIZES[path])
        if not blocked:
            heappush(flows, now + random.expovariate(1))
        shares.append(proportions.shares["thin"])

    def gap(x):
        thin, thick = blocking(x) * ([x, 1 - x] if method == "ebr" else 1)
        return abs(thin - thick)

    # Taking turns is smoother than chance, which favours the thin path a little.
    assert np.mean(shares[20_000:]) == pytest.approx(
        min(np.linspace(0.05, 0.5, 451), key=gap), abs=0.04
    )
