from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_app.routing.bandwidth.accounts import (
    FAILURES,
    BandwidthAccounts,
    Way,
    loads_kbps,
    ways,
)
from controller_app.routing.bandwidth.placement import Placer
from tests.networks import network, networks, prior


def with_capacity(topology, mbps):
    return topology.with_capacities(dict.fromkeys(topology.links, mbps))


def every_way(topology):
    return [Way(link.id, end) for link in topology.links.values() for end in link.ends]


def offered(bookings, failed):
    """Walks each packet's way, hop by hop."""
    loads = Counter()
    for kbps, _, primary, backup in bookings:
        walked = []
        for link, here, there in zip(
            primary.links, primary.switches, primary.switches[1:], strict=False
        ):
            if link in failed:
                break
            walked.append((link, here, there))
        crossed = [Way(link, here) for link, here, _ in walked]
        if backup and len(walked) < len(primary.links):
            crossed += [Way(link, there) for link, _, there in walked]
            for way in ways(backup):
                if way.link in failed:
                    break
                crossed.append(way)
        for way in crossed:
            loads[way] += kbps
    return loads


def requests(topology, protections):
    pairs = st.sampled_from(list(permutations(topology.switches, 2)))
    return st.tuples(pairs, st.integers(1, 7).map(lambda mbps: 1000 * mbps), protections)


@given(networks(), st.sampled_from(list(FAILURES)), st.data())
def test_equations_8_to_12(topology, protection, data):
    placer, bookings = Placer(with_capacity(topology, 1000)), []
    for request in data.draw(st.lists(requests(topology, st.just(protection)), max_size=12)):
        if booking := placer.place(*request):
            placer.accounts.add(booking)
            bookings.append(booking)
    for way in every_way(topology):
        backed = [b for b in bookings if b.backup and way in ways(b.backup)]
        others = topology.links.keys() - {way.link}

        def worst(size, backed=backed, others=others):
            hit = (
                sum(b.kbps for b in backed if set(failed) & set(b.primary.links))
                for failed in combinations(others, min(size, len(others)))
            )
            return max(hit)

        full = sum(b.kbps for b in backed)
        held = {"full": full, "double": worst(2), "single": worst(1), "none": 0}[protection]
        assert placer.accounts.primary_kbps(way) == sum(
            b.kbps for b in bookings if way in ways(b.primary)
        )
        assert placer.accounts.backup_kbps(way) == held


@settings(max_examples=150)
@given(networks(), st.booleans(), st.data())
def test_after_any_requests_and_releases_no_covered_failure_overloads_a_link(
    topology, by_fpr, data
):
    links = st.sets(st.sampled_from(sorted(topology.links)), min_size=1, max_size=3)
    groups = data.draw(st.lists(links, max_size=2))
    placer, bookings = Placer(with_capacity(topology, 10), groups), []
    placer.expect(prior(topology) if by_fpr else ())
    step = requests(topology, st.sampled_from(list(FAILURES)))
    for request in data.draw(
        st.lists(st.one_of(step, step, step, st.integers(0, 99)), min_size=8, max_size=40)
    ):
        if isinstance(request, int):
            if bookings:
                placer.accounts.remove(bookings.pop(request % len(bookings)))
        elif booking := placer.place(*request):
            placer.accounts.add(booking)
            bookings.append(booking)

    failures = [*({link} for link in topology.links), *groups]
    for count in range(3):
        for failed in (set().union(*some) for some in combinations(failures, count)):
            loads = offered(bookings, failed)
            assert +loads_kbps(bookings, failed) == loads
            assert count == 2 or max(loads.values(), default=0) <= 10_000
            for booking in (b for b in bookings if FAILURES[b.protection] >= count):
                whole = booking.primary.survives(failed)
                assert whole or count == 2 or booking.backup.survives(failed)
                path = booking.primary if whole else booking.backup
                assert not path.survives(failed) or all(loads[way] <= 10_000 for way in ways(path))


@given(networks(), st.data())
def test_the_amount_that_would_fit_does_and_no_more(topology, data):
    placer = Placer(with_capacity(topology, 10))
    any_class = requests(topology, st.sampled_from(list(FAILURES)))
    for pair, kbps, protection in data.draw(st.lists(any_class, min_size=8, max_size=25)):
        if booking := placer.place(pair, kbps, protection):
            placer.accounts.add(booking)
            continue
        most, _, _ = placer.shortage(pair, kbps, protection)
        assert most < kbps
        assert not most or placer.place(pair, most, protection)
        assert not placer.place(pair, most + 1, protection)


@pytest.mark.parametrize(
    ("protection", "fit"), [("none", 4), ("single", 3), ("double", 2), ("full", 2)]
)
def test_sharing_lets_more_in(protection, fit):
    placer, count = Placer(with_capacity(network("a-b a-b a-b a-b"), 10)), 0
    while booking := placer.place(("a", "b"), 10_000, protection):
        placer.accounts.add(booking)
        count += 1
    assert count == fit


def test_primaries_in_one_duct_do_not_share_their_backup():
    topology = with_capacity(network("a-b a-b a-b"), 10)
    placer = Placer(topology)
    first = placer.place(("a", "b"), 4000, "single")
    (other,) = topology.links.keys() - {*first.primary.links, *first.backup.links}
    second = first._replace(primary=replace(first.primary, links=(other,)))
    held = []
    for groups in ([], [(*first.primary.links, other)]):
        accounts = BandwidthAccounts(topology, groups)
        accounts.add(first)
        accounts.add(second)
        held.append(accounts.backup_kbps(next(ways(first.backup))))
    assert held == [4000, 8000]


def test_a_shortest_path_that_leaves_no_backup_is_passed_over():
    topology = network("s-a a-b b-t s-c c-d d-b a-e e-f f-t")
    booking = Placer(with_capacity(topology, 10)).place(("s", "t"), 1000, "single")
    assert len(booking.primary.links) == len(booking.backup.links) == 4
