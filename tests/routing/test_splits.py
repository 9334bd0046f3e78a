import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.routing.splits import Delay, apportion, even, mrc_step


def test_one_step_follows_algorithm_1():
    new = mrc_step((0.5, 0.49, 0.01), [Delay(0.01), Delay(0.04), Delay(0.02)], step_size=0.1)
    assert new == pytest.approx((0.585, 0.49 - 0.1 * 3 / 4, 0))


def test_queues_end_with_equal_delays():
    shares, capacities = even(2), (0.9, 0.55)
    for _ in range(300):
        delays = [Delay(1 / (c - x)) for c, x in zip(capacities, shares, strict=True)]
        shares = mrc_step(shares, delays, step_size=0.02)
    assert shares == pytest.approx((0.675, 0.325), abs=1e-3)


def test_a_difference_within_the_doubt_moves_nothing():
    assert mrc_step(even(2), [Delay(0.002, 0.002), Delay(0.009, 0.008)]) == even(2)


@given(st.lists(st.floats(0.001, 1), min_size=1, max_size=4))
def test_slots_add_up_and_are_within_one_of_the_share(shares):
    slots = apportion(shares, 16)
    assert sum(slots) == 16
    assert all(abs(n - 16 * s / sum(shares)) < 1 for n, s in zip(slots, shares, strict=True))
