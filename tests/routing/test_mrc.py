import pytest

from controller_app.routing.mrc import Delay, even, greedy_step, mrc_step, virtual_delay_s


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
    assert mrc_step(even(2), [Delay(0.002, 0.002), Delay(0.009, 0.008)], 0.1) == even(2)


def test_virtual_delay_is_half_the_expected_handshake():
    """A handshake needs two packets through, and each retry waits twice as long as the last."""
    loss = 0.1
    waited_s = sum(loss**tries * 3 * 2 ** (tries - 1) for tries in range(1, 200))
    assert virtual_delay_s(0.02, loss) == pytest.approx((2 * 0.02 + 2 * waited_s) / 2)
    assert virtual_delay_s(0, 0.4) < virtual_delay_s(0, 0.5) == virtual_delay_s(0, 1)


@pytest.mark.parametrize(
    ("used_s", "other_s", "moves"), [(0.05, 0.04, True), (0.047, 0.04, False), (0.039, 0.01, False)]
)
def test_greedy_moves_at_a_fifth_more_and_past_forty_milliseconds(used_s, other_s, moves):
    assert greedy_step((1, 0), [Delay(used_s), Delay(other_s)]) == (not moves, moves)
