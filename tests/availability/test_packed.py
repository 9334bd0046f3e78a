"""The arrays give what the plain intervals do."""

from itertools import groupby
from math import inf

from hypothesis import given
from hypothesis import strategies as st

from controller_app.availability import packed, timeline
from controller_app.availability.ahw import parallel, series
from controller_app.availability.intervals import complement, intersection, merge
from controller_app.availability.timeline import Span, State

NOW, WINDOW = 8, (1, 8)
TIMELINES = st.lists(st.sampled_from(State), max_size=8).map(
    lambda states: tuple(
        Span(state, at, inf if at == 7 else at + 1)
        for at, state in enumerate(states)
        if state is not State.UNKNOWN
    )
)


def ahw(spans):
    return timeline.to_ahw(spans, NOW, window_s=7)


@given(TIMELINES, TIMELINES)
def test_one_link(old, new):
    array = packed.repack(packed.pack(old), old, new)
    assert packed.unpack(array) == new
    assert packed.to_ahw(array, WINDOW) == ahw(new)
    runs = ([*run] for state, run in groupby(new, lambda span: span.state) if state is State.DOWN)
    outages = intersection(merge((run[0].start, run[-1].end) for run in runs), (WINDOW,))
    assert tuple(packed.each(packed.outages(array, WINDOW))) == outages
    assert packed.summary(array, WINDOW)[:2] == (ahw(new).availability, len(outages))


@given(st.lists(st.lists(TIMELINES, min_size=1, max_size=2), min_size=1, max_size=2))
def test_several_links(paths):
    arrays = [[*map(packed.pack, path)] for path in paths]
    expected = parallel(series(map(ahw, path)) for path in paths).availability
    assert packed.availability_of(arrays, WINDOW) == expected
    known = merge((span.start, span.end) for spans in paths[0] for span in spans)
    gaps = complement(known, (known[0][0], NOW)) if known else ()
    assert merge(packed.each(packed.unwatched(arrays[0], NOW))) == gaps
