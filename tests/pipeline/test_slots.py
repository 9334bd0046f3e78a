from hypothesis import given
from hypothesis import strategies as st

from controller_app.pipeline.slots import SLOTS, even_slots, reassigned, shortened


@st.composite
def two_splits(draw):
    count = draw(st.integers(1, 4))
    shares = st.lists(st.floats(0, 1), min_size=count, max_size=count).filter(
        lambda s: sum(s) > 0.1
    )
    return draw(shares), draw(shares)


@given(two_splits())
def test_slots_are_within_one_of_the_shares_and_the_fewest_move(splits):
    first, second = splits
    old = reassigned(even_slots(len(first)), first)
    new = reassigned(old, second)
    for path, share in enumerate(second):
        assert abs(new.count(path) - SLOTS * share / sum(second)) < 1
    least = sum(max(0, new.count(path) - old.count(path)) for path in range(len(first)))
    assert sum(one != other for one, other in zip(old, new, strict=True)) == least


@given(two_splits())
def test_a_shortened_pattern_gives_every_hash_the_same_path(splits):
    slots = reassigned(even_slots(len(splits[0])), splits[0])
    short = shortened(slots)
    assert short * (SLOTS // len(short)) == slots


def test_round_shares_need_few_buckets():
    sizes = [len(shortened(reassigned(even_slots(2), (n, 8 - n)))) for n in range(5)]
    assert sizes == [1, 8, 4, 8, 2]
