"""A value of any length in etcd, whose requests and answers have a limit.

A long value is cut into pieces, each under the key `KEY#DIGEST`, and its own key holds an index of
the digests. An index that is long is cut in turn. New pieces are written before the index and old
ones deleted after it, so wherever the writing stops, the value is wholly the old or the new one.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from hashlib import sha256

PIECE = 16_000
#: How an index begins. A release that knows no pieces sees in it a later format.
_INDEX = '{"version":2,"pieces":'
_PIECE_KEY = re.compile(r"#[0-9a-f]{24}$")

#: A key and its new value. None deletes.
Write = tuple[str, str | None]


def is_piece(key: str) -> bool:
    return bool(_PIECE_KEY.search(key))


def whole(key: str, values: Mapping[str, str]) -> str:
    """Raises one of `rows.DAMAGED` if a piece is missing or has been changed."""
    return _joined(key, values)[0]


class PieceWriter:
    """Turns values into writes. What a value has in common with its last is not written again."""

    def __init__(self, values: Mapping[str, str], longest: int = PIECE) -> None:
        """`values` is what etcd has. One that is no longer than `longest` is written whole."""
        self._longest = longest
        self._pieces: dict[str, dict[str, str]] = {}
        for key in (key for key, text in values.items() if text.startswith(_INDEX)):
            with suppress(ValueError, TypeError, LookupError):
                self._pieces[key] = _joined(key, values)[1]
        used = {name for pieces in self._pieces.values() for name in pieces}
        #: These delete the pieces of a write that was cut short.
        self.leftovers: list[Write] = [(k, None) for k in values if is_piece(k) and k not in used]

    def writes(self, key: str, text: str | None) -> Iterator[Write]:
        old, new = self._pieces.pop(key, {}), dict[str, str]()
        while text and len(text) > self._longest:
            pieces = _cut(text, [*old.values()])
            digests = [*map(_digest, pieces)]
            new |= {f"{key}#{digest}": piece for digest, piece in zip(digests, pieces, strict=True)}
            text = f"{_INDEX}{json.dumps(digests)}}}"
        if new:
            self._pieces[key] = new
        yield from ((name, piece) for name, piece in new.items() if name not in old)
        yield key, text
        yield from ((name, None) for name in old if name not in new)


def _joined(key: str, values: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """The value, and its pieces in order, by their keys."""
    text, pieces = values[key], dict[str, str]()
    while text.startswith(_INDEX):
        names = [f"{key}#{digest}" for digest in json.loads(text)["pieces"]]
        for name in names:
            if name != f"{key}#{_digest(values.get(name, ''))}":
                raise ValueError(f"the piece {name} is missing or damaged")
        text = "".join(values[name] for name in names)
        pieces = {name: values[name] for name in names} | pieces
    return text, pieces


def _cut(text: str, former: Sequence[str]) -> list[str]:
    """Each full piece that is still in the text is kept, even if what is before it has changed."""
    pieces, at = [], 0
    for piece in former:
        if len(piece) == PIECE and (found := text.find(piece, at)) >= 0:
            pieces += [*_evenly(text[at:found]), piece]
            at = found + PIECE
    return pieces + _evenly(text[at:])


def _evenly(text: str) -> list[str]:
    return [text[at : at + PIECE] for at in range(0, len(text), PIECE)]


def _digest(piece: str) -> str:
    return sha256(piece.encode()).hexdigest()[:24]
