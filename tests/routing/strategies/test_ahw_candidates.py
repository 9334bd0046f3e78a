"""The AHW paper's two methods, against its own definitions on interval sets."""

from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.availability.ahw import parallel, series
from controller_app.availability.intervals import complement, duration_s, intersection
from controller_app.availability.scenarios import what_happened
from controller_app.routing.downtime import (
    YEAR_MIN,
    observed_downtime_min,
    unavoidable_downtime_min,
)
from tests.networks import choose, every_path, history_of, network, networks

WINDOW = 0, 30


@st.composite
def histories(draw):
    topology = draw(networks(most_switches=5, most_extra_links=6))
    outage = st.tuples(st.integers(0, 29), st.integers(1, 9)).map(lambda o: (o[0], sum(o)))
    outages = {link: draw(st.lists(outage, max_size=2)) for link in topology.links}
    return topology, history_of(outages, WINDOW[1])


def ahw_of(history, paths):
    return parallel(series(history[link] for link in links) for links in paths)


def cases(topology, history, strategy, count, offered=5):
    """For each pair: the chosen paths, and the candidates."""
    options = {"history": history, "backup": "none"}
    chosen = choose(topology, strategy=strategy, paths=count, candidates=offered, **options)
    shortest = choose(topology, strategy="shortest", paths=offered, **options)
    for pair in chosen:
        yield [[path.links for path in sets[pair].working] for sets in (chosen, shortest)]


def best_set(history, candidates, count):
    sets = combinations(candidates, min(count, len(candidates)))
    return max(sets, key=lambda paths: ahw_of(history, paths).mam_s)


@given(histories(), st.integers(1, 3))
def test_the_integer_program_has_the_largest_mam(case, count):
    topology, history = case
    for chosen, candidates in cases(topology, history, "ahw-ilp", count):
        assert set(chosen) <= set(candidates)
        best = best_set(history, candidates, count)
        assert ahw_of(history, chosen).mam_s == ahw_of(history, best).mam_s


@given(histories(), st.integers(1, 3))
def test_greedy_follows_table_2_and_keeps_theorem_3_s_bound(case, count):
    topology, history = case
    for chosen, candidates in cases(topology, history, "ahw-greedy", count):
        universe, greedy = ahw_of(history, candidates).mam_s, []
        while not greedy or (len(greedy) < count and ahw_of(history, greedy).mam_s != universe):
            greedy.append(max(candidates, key=lambda p: ahw_of(history, [*greedy, p]).mam_s))
        ours = ahw_of(history, chosen)
        assert (len(chosen), ours.mam_s) == (len(greedy), ahw_of(history, greedy).mam_s)

        first, best = (
            ahw_of(history, greedy[:1]),
            ahw_of(history, best_set(history, candidates, count)),
        )
        alpha = duration_s(intersection(best.stable, complement(first.stable, WINDOW)))
        beta = duration_s(intersection(first.stable, complement(best.stable, WINDOW)))
        assert ours.mam_s >= best.mam_s - (1 - 1 / count) ** (count - 1) * (alpha - beta)


def test_greedy_can_miss_what_the_integer_program_finds():
    topology = network("a-b a-b a-b")
    history = history_of({"a-b": [(8, 12)], "a-b.2": [(0, 10)], "a-b.3": [(10, 20)]}, until_s=20)
    (greedy, _), (exact, _) = (
        next(cases(topology, history, s, 2)) for s in ("ahw-greedy", "ahw-ilp")
    )
    assert (ahw_of(history, greedy).mam_s, ahw_of(history, exact).mam_s) == (18, 20)


def test_the_candidate_set_limits_what_can_be_found():
    topology = network("a-b:1 a-b:2 a-b:3")
    history = history_of({"a-b": [(0, 5)], "a-b.2": [(0, 5)], "a-b.3": []}, until_s=20)
    found = [next(cases(topology, history, "ahw-greedy", 2, offered))[0] for offered in (2, 3)]
    assert found == [[("a-b",)], [("a-b.3",)]]


@given(histories())
def test_the_mam_is_the_window_times_one_minus_the_observed_cost(case):
    topology, history = case
    observed, sets = what_happened(history), choose(topology)
    no_way = unavoidable_downtime_min(topology, observed, list(sets))
    for pair, minutes in observed_downtime_min(topology, observed, sets).items():
        ours = ahw_of(history, [path.links for path in sets[pair].paths])
        assert ours.mam_s == pytest.approx(30 * (1 - minutes / YEAR_MIN))
        any_path = ahw_of(history, every_path(topology, pair))
        assert any_path.mam_s == pytest.approx(30 * (1 - no_way[pair] / YEAR_MIN))
