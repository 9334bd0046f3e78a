import struct

import pytest
from eventlet import Timeout, spawn
from eventlet.green.socket import socketpair
from hypothesis import given
from hypothesis import strategies as st

from controller_app.errors import InputError
from controller_app.openflow.connection import Connection, offered_versions


class Socket:
    """Gives its pieces one at a time, and then the end."""

    setsockopt = settimeout = close = None

    def __init__(self, *pieces):
        self.pieces, self.sent = [piece for piece in pieces if piece], []
        self.sendall = self.sent.append

    def recv(self, size):
        piece = self.pieces.pop(0) if self.pieces else b""
        if piece[size:]:
            self.pieces.insert(0, piece[size:])
        return piece[:size]


def message(kind, body=b"", version=4, xid=0):
    return struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body


def hello(*versions, listed=True):
    bitmap = struct.pack("!HHI", 1, 8, sum(1 << version for version in versions))
    return message(0, bitmap * listed, max(versions))


@pytest.mark.parametrize(
    ("theirs", "spoken", "agreed"),
    [
        (hello(4, 5), [6, 4], 4),
        (hello(4, 6), [6, 4], 6),
        (hello(4, 6), [4, 6], 4),
        (hello(6), [4, 6], 6),
        (hello(6, listed=False), [4, 6], 4),
        (hello(5, listed=False), [6, 4], 4),
    ],
)
def test_the_switch_and_the_framework_arrive_at_the_best_shared_version(theirs, spoken, agreed):
    connection = Connection(socket := Socket(theirs))
    connection.greet(spoken)
    (ours,) = socket.sent
    both = offered_versions(ours[0], ours[8:]) & offered_versions(theirs[0], theirs[8:])
    assert max(both) == agreed
    told = connection.recv(100)
    assert (told[0], offered_versions(told[0], told[8:])) == (agreed, {agreed})


@pytest.mark.parametrize(("spoken", "agreed"), [([6, 4], 6), ([4, 6], 4)])
def test_a_switch_that_waits_for_our_hello_gets_one(monkeypatch, spoken, agreed):
    monkeypatch.setattr("controller_app.openflow.connection.HELLO_WAIT_S", 0.01)
    ours, switch = socketpair()
    with ours, switch, Timeout(10):
        greeting = spawn((connection := Connection(ours)).greet, spoken)
        heard = switch.recv(100)
        switch.sendall(hello(4, 5, 6))
        greeting.wait()
        assert max(offered_versions(heard[0], heard[8:])) == connection.recv(1)[0] == agreed


@pytest.mark.parametrize(
    ("theirs", "spoken", "reason"),
    [
        (hello(1, 3), [6, 4], "it offers OpenFlow 1.0 and 1.2, and needs 1.3 or 1.5"),
        (hello(6), [4], "it offers OpenFlow 1.5, and needs 1.3"),
        (b"GET / HTTP/1.1\r\n", [6, 4], "it does not speak OpenFlow"),
    ],
)
def test_a_switch_with_no_shared_version_is_refused(theirs, spoken, reason):
    with pytest.raises(InputError, match=reason):
        Connection(Socket(theirs)).greet(spoken)


@given(st.lists(st.tuples(st.booleans(), st.binary(max_size=20))), st.data())
def test_ours_are_taken_out_whole_and_in_order_however_the_stream_is_cut(bodies, data):
    messages = [message(19, body, xid=ours) for ours, body in bodies]
    stream = b"".join(messages)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)))))
    pieces = (stream[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))
    connection, read = Connection(Socket(*pieces)), bytearray()
    connection.divert = lambda found: bool(found[7]) and not read.extend(b"<" + found + b">")
    while more := connection.recv(8):
        read.extend(more)
    assert read == b"".join(b"<" + m + b">" if m[7] else m for m in messages)
