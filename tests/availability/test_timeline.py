from controller_app.availability import timeline
from controller_app.availability.ahw import Ahw
from controller_app.availability.timeline import State

UP, DOWN, UNKNOWN = State.UP, State.DOWN, State.UNKNOWN


def recorded(*events):
    spans = ()
    for now, state in events:
        spans = timeline.record(spans, state, now, stable_after_s=10)
    return spans


def test_flaps_within_the_threshold_are_one_outage():
    spans = recorded((0, UP), (50, DOWN), (51, UP), (55, DOWN), (56, UP), (70, DOWN), (71, UP))
    assert timeline.to_ahw(spans, 100, window_s=1000).failed == ((50, 56), (70, 71))
    assert timeline.recovering(spans, 80, 10)
    assert not timeline.recovering(spans, 82, 10)


def test_an_outage_does_not_reach_across_unknown_time():
    spans = recorded((0, DOWN), (5, UNKNOWN), (8, DOWN), (9, UP))
    assert timeline.to_ahw(spans, 20, window_s=1000) == Ahw(((9, 20),), ((0, 5), (8, 9)))


def test_history_ages_out_of_the_window():
    spans = recorded((0, UP), (10, DOWN), (20, UP), (60, DOWN), (80, UP))
    assert timeline.to_ahw(spans, 100, window_s=30).failed == ((70, 80),)
    assert timeline.forget_before(spans, 70) == spans[3:]


def test_a_clock_that_went_back_makes_no_overlap():
    spans = recorded((100, UP), (200, UNKNOWN), (150, DOWN))
    assert spans[1].start == spans[0].end == 200
