"""What is no evidence: blackouts, and starts that were not seen. And very large incidents."""

from datetime import datetime, timezone
from itertools import pairwise
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import controller_app
from controller_app.availability import outages as module
from controller_app.availability.ahw import Ahw
from controller_app.availability.incidents import examine
from controller_app.availability.intervals import complement, intersection, merge
from controller_app.availability.outages import outages_of, overlaps_of
from controller_app.availability.risks import learn_groups
from controller_app.availability.scenarios import DAY_S, YEAR_S
from controller_app.network.topology import Link, Topology
from tests.availability.test_risks import GERMANY, on_days
from tests.networks import history_of, network
from tests.outages import START, Cause, as_csv, as_history, hidden_groups, lone_causes, strikes


def a_year_of_germany(random):
    causes = lone_causes(GERMANY, random) + hidden_groups(GERMANY, random)
    return strikes(causes, YEAR_S, random)


@pytest.mark.parametrize(("seed", "spread_s", "share"), [(0, 0, 1), (1, 5, 1), (2, 300, 0.85)])
def test_a_blackout_changes_no_path_and_no_group(seed, spread_s, share):
    rows = a_year_of_germany(random := Random(seed))
    quiet = complement(
        merge((down - 1e4, up + 1e4) for _, down, up in rows), (START, START + YEAR_S)
    )
    at, _ = quiet[len(quiet) // 2]
    blackout = [
        (link, at + random.uniform(0, spread_s), at + 3600 + random.uniform(0, spread_s))
        for link in random.sample(list(GERMANY.links), round(share * len(GERMANY.links)))
    ]
    name = "sndlib/germany50"
    assert controller_app.risks(rows + blackout, name) == controller_app.risks(rows, name)
    assert controller_app.plan(name, rows + blackout) == controller_app.plan(name, rows)


@pytest.mark.parametrize("options", [[], ["--topology=sndlib/germany50"]])
def test_risks_names_a_blackout(fatewise, tmp_path, options):
    at = START + 100 * DAY_S
    rows = a_year_of_germany(Random(0)) + [(link, at, at + 7200) for link in GERMANY.links]
    (tmp_path / "log.csv").write_text(as_csv(rows))
    (blackout,) = fatewise("risks", "log.csv", *options, "--json").json["blackouts"]
    assert (blackout["start"][:10], blackout["links"] > 85) == ("2026-04-11", True)
    assert "1 blackout, in which most links failed" in fatewise("risks", "log.csv", *options).out


def test_a_link_that_stays_down_long_after_a_blackout_is_still_down():
    outages = {link: [(1000, 2000)] for link in GERMANY.links}
    outages[link := min(outages)] = [(1000, 90_000)]
    evidence = examine(history_of(outages, YEAR_S), GERMANY)
    assert [outage[:4] for outage in evidence.outages] == [(2000, 90_000, link, False)]


@pytest.mark.parametrize(
    "topology", [None, network("a-b b-c c-a"), network("a-b b-c c-d d-e e-f f-a")]
)
def test_the_teardowns_that_the_first_release_stored_are_blackouts_whatever_the_map_is_now(
    topology,
):
    runs = [100.0 * run for run in range(3)]
    history = {
        link: Ahw(
            tuple((at, at + 50 + turn / 10) for at in runs),
            tuple((at + 50 + turn / 10, at + 51) for at in runs),
        )
        for turn, link in enumerate(["a-b", "b-c", "c-a"])
    }
    evidence = examine(history, topology)
    assert (len(evidence.blackouts), evidence.outages, learn_groups(evidence)) == (3, [], [])


def test_a_log_that_names_only_a_duct_s_links_shows_the_duct_from_its_first_row_to_its_last():
    cuts = [(link, day * DAY_S, day * DAY_S + 5) for day in (1, 2, 3) for link in "xyz"]
    (group,) = controller_app.risks(cuts)
    assert (group.links, group.times) == (("x", "y", "z"), 3)
    days = (datetime(1970, 1, day, tzinfo=timezone.utc) for day in (2, 4))
    assert (group.first_seen, group.last_seen) == tuple(days)


def test_a_wider_group_names_the_smaller_ones_in_it(fatewise, tmp_path):
    days = {"ab": (1, 20, 40), "cd": (5, 25, 45), "abcde": (9, 29, 49)}
    rows = [(k, *span) for links in days for k in links for span in on_days(*days[links])]
    (tmp_path / "log.csv").write_text(as_csv([*rows, ("z", 0, 1), ("z", YEAR_S, YEAR_S + 1)]))
    table = [line.split() for line in fatewise("risks", "log.csv").out.splitlines()[3:6]]
    assert [(row[0], row[3]) for row in table] == [
        ("group-1", "6"),
        ("group-3", "3"),
        ("group-2", "6"),
    ]
    assert " ".join(table[1][-9:]) == "1970-01-10 00:00 1970-02-19 00:00 group-1 + group-2 + e"


def test_with_restarts_and_blackouts_about_one_history_in_a_hundred_shows_a_false_group():
    topology = network("a-b b-c c-d d-e e-f f-a a-d b-e c-f")

    def has_a_group(random):
        causes = [Cause(frozenset([link]), random.uniform(20, 400)) for link in topology.links]
        causes.append(Cause(frozenset(topology.links), random.uniform(0, 10)))
        away = [(START + at, START + at + 600) for at in random.sample(range(3_000_000), 100)]
        watched = complement(merge(away), (START, START + YEAR_S))
        history = {
            link: Ahw(intersection(ahw.stable, watched), intersection(ahw.failed, watched))
            for link, ahw in as_history(strikes(causes, 3e6, random), 3e6).items()
        }
        return bool(learn_groups(examine(history, topology)))

    assert sum(has_a_group(Random(seed)) for seed in range(500)) <= 10


def large_incidents(size):
    """Three times, so many links fail within five seconds. Twice as many others do not."""
    random, names = Random(0), [f"s{number}" for number in range(3 * size + 1)]
    topology = Topology.of(Link("-".join(ends), ends) for ends in pairwise(names))
    cause = Cause(frozenset(random.sample(list(topology.links), size)), 0)
    rows = [
        (link, at + random.uniform(0, 5), at + 3600 + random.uniform(0, 5))
        for at in (START + days * DAY_S for days in (10, 100, 200))
        for link in sorted(cause.links)
    ]
    return as_history(rows, YEAR_S), topology


def test_a_very_large_group_is_found_whole_with_work_in_proportion_to_its_size():
    history, topology = large_incidents(800)
    evidence = examine(history, topology)
    (group,) = learn_groups(evidence, topology)
    assert (set(group.links), group.times) == (history.keys(), 3)
    assert len(evidence.overlaps) < 800 * 30  # of 319,600 pairs


@given(st.dictionaries(st.sampled_from("abcdef"), st.sets(st.integers(1, 40), max_size=8)))
def test_in_a_crowd_the_pairs_that_are_compared_have_all_their_overlaps(times):
    spans = {k: [*zip(sorted(ts)[::2], sorted(ts)[1::2], strict=False)] for k, ts in times.items()}
    outages = outages_of(history_of(spans, until_s=50))
    everything = overlaps_of(outages)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "CROWD", 1)
        patch.setattr(module, "NEIGHBOURS", 1)
        assert overlaps_of(outages).items() <= everything.items()
