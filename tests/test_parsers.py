import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.parsers import SAMPLES

TOKENS = [b"", b"\0", b"\n", b"-", b"[", b"]", b"{", b'"', b"1e999", b"nan", b"9" * 30, b"\xff\xfe"]


@pytest.mark.parametrize("parse", SAMPLES, ids=lambda parse: parse.__name__)
@settings(max_examples=400)
@given(st.data())
def test_a_damaged_input_is_read_rightly_or_refused(parse, data):
    damaged = bytearray(data.draw(st.sampled_from(SAMPLES[parse])))
    for _ in range(data.draw(st.integers(0, 4))):
        start = data.draw(st.integers(0, len(damaged)))
        end = start + data.draw(st.integers(0, 8))
        damaged[start:end] = data.draw(st.sampled_from(TOKENS) | st.binary(max_size=4))
    parse(bytes(damaged))  # which holds what it reads to its own assertions
