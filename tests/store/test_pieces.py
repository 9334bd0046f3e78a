import json
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.store.cluster import pieces
from controller_app.store.cluster.pieces import PIECE, PieceWriter, whole


def apply(values, writes):
    for key, value in writes:
        if value is None:
            values.pop(key, None)
        else:
            values[key] = value
    return values


def numbers(start, count):
    return json.dumps([*range(start, start + count)])


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 900), st.integers(0, 80))))
def test_wherever_writing_stops_the_value_is_the_old_or_the_new_and_nothing_is_left_over(steps):
    values, old = {"k": "[]"}, "[]"
    with patch.object(pieces, "PIECE", 150):  # so that indexes are cut too
        for start, count, stop in steps:
            writer, new = PieceWriter(values, longest=150), numbers(start, count)
            apply(values, [*writer.leftovers, *writer.writes("k", new)][:stop])
            assert whole("k", values) in (old, new)
            assert max(map(len, values.values())) <= 150
            old = whole("k", values)
        writer = PieceWriter(values)
        assert apply(values, [*writer.leftovers, *writer.writes("k", None)]) == {}


def test_a_value_that_changes_at_both_ends_is_written_only_there():
    writer = PieceWriter({})
    values = apply({}, writer.writes("k", numbers(0, 50_000)))
    for start in range(900, 9000, 900):
        writes = [*writer.writes("k", text := numbers(start, 50_000))]
        assert sum(len(value or "") for _, value in writes) < 3 * PIECE
        assert whole("k", apply(values, writes)) == text
    assert len(values) < len(text) / PIECE + 4


@pytest.mark.parametrize("damage", [None, "[]"])
def test_a_missing_or_changed_piece_is_named(damage):
    values = apply({}, PieceWriter({}).writes("k", numbers(0, 10_000)))
    with pytest.raises(ValueError, match=f"{max(values)} is missing or damaged"):
        whole("k", apply(values, [(max(values), damage)]))
