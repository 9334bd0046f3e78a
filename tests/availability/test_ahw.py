from hypothesis import given
from hypothesis import strategies as st

from controller_app.availability.ahw import Ahw, parallel, series
from controller_app.availability.intervals import merge

SECONDS = 12
values = st.lists(st.sampled_from([True, False, None]), min_size=SECONDS, max_size=SECONDS)


def ahw(seconds):
    spans = (merge((t, t + 1) for t, v in enumerate(seconds) if v is up) for up in (True, False))
    return Ahw(*spans)


@given(st.lists(values, min_size=1, max_size=4))
def test_series_and_parallel_are_and_and_or_with_unknown_as_a_third_value(links):
    columns = list(zip(*links, strict=True))
    every = [False if False in c else None if None in c else True for c in columns]
    some = [True if True in c else None if None in c else False for c in columns]
    assert series(map(ahw, links)) == ahw(every)
    assert parallel(map(ahw, links)) == ahw(some)
    assert parallel(map(ahw, links)).mam_s == some.count(True)


def test_up_time_no_longer_than_the_threshold_is_failure():
    link = Ahw.from_outages([(10, 20), (25, 30), (36, 40), (38, 39)], (0, 100), stable_after_s=5)
    assert link.failed == ((10, 30), (36, 40))
    assert link.mam_s == 76


def test_unknown_time_counts_neither_way():
    assert Ahw(stable=((0, 30),), failed=((90, 100),)).availability == 0.75
    assert Ahw().availability is None
