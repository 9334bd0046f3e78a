"""Merging histories, as a standby does with its own and the leader's."""

from hypothesis import given
from hypothesis import strategies as st

from controller_app.availability.timeline import State
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import Cable
from tests.availability.test_timeline import recorded

CABLE, OTHER = Cable.parse("1:1-2:1"), Cable.parse("1:2-3:1")
SECONDS = 12
#: A link's state in each second.
SEEN = st.lists(st.sampled_from(State), min_size=SECONDS, max_size=SECONDS)


def snapshot(seen, alive_at, cable=CABLE):
    spans = recorded(*((100 * second, state) for second, state in enumerate(seen)))
    return Snapshot(timelines={cable: spans}, planned_with=str(alive_at), alive_at=100 * alive_at)


def states_at(spans, second):
    return [s.state for s in spans if s.start <= 100 * second + 50 < s.end] or [State.UNKNOWN]


@given(SEEN, SEEN, st.integers(1, SECONDS - 1))
def test_the_later_snapshot_stands_and_the_earlier_fills_only_what_it_did_not_see(old, new, died):
    earlier, later = snapshot(old[:died], died), snapshot(new, SECONDS)
    joined = earlier.joined(later)
    assert joined == later.joined(earlier) == joined.joined(earlier)
    assert joined.planned_with == later.planned_with
    for second, state in enumerate(new):
        expected = old[second] if state is State.UNKNOWN and second < died else state
        assert states_at(joined.timelines[CABLE], second) == [expected]


def test_a_link_that_only_the_earlier_knew_keeps_its_history_up_to_then():
    joined = snapshot([State.DOWN], 3, OTHER).joined(snapshot([State.UP], 9))
    assert [(s.state, s.start, s.end) for s in joined.timelines[OTHER]] == [(State.DOWN, 0, 300)]
