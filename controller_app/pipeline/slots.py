"""A split as a switch carries it out: flows are hashed onto slots, and each slot has a path.

Open vSwitch rounds a select group's weights onto as few as 16 hash values, so that 53:47 becomes
50:50. Equal buckets it takes as they are, in order. So a group here has one bucket for each slot.
That makes the shares exact, and lets a change move only the slots that it must.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

SLOTS = 64
#: In place of a path, for a slot whose path has left the set.
NO_PATH = 255

#: For each slot, the position of its path among the working ones.
Slots = bytes

#: Slots change hands in this order (0, 8, 16, ...), which keeps round shares `shortened`.
_TURNS = sorted(range(SLOTS), key=lambda slot: f"{slot:06b}"[::-1])


@cache
def even_slots(count: int) -> Slots:
    return bytes(slot % count for slot in range(SLOTS))


def reassigned(slots: Slots, shares: Sequence[float]) -> Slots:
    """Slots in these shares, with as few moved as can be."""
    return _reassigned(slots, apportion(shares, SLOTS))


@lru_cache(maxsize=1024)  # a failure makes the same change to many pairs
def _reassigned(slots: Slots, counts: tuple[int, ...]) -> Slots:
    new, usual, wanted = bytearray(slots), even_slots(len(counts)), dict(enumerate(counts))
    for path, count in wanted.items():
        for slot in sorted(_TURNS, key=lambda slot: usual[slot] != path):
            if new.count(path) < count and new.count(new[slot]) > wanted.get(new[slot], 0):
                new[slot] = path
    return bytes(new)


def shortened(slots: Slots) -> Slots:
    """A pattern that repeats needs its buckets only once: an even split has two."""
    while len(slots) > 1 and slots[: len(slots) // 2] * 2 == slots:
        slots = slots[: len(slots) // 2]
    return slots


def apportion(shares: Sequence[float], total: int) -> tuple[int, ...]:
    """Whole numbers that add up to `total`, as near to the shares as can be."""
    exact = [share * total / sum(shares) for share in shares]
    whole = [int(amount) for amount in exact]
    by_remainder = sorted(range(len(exact)), key=lambda at: whole[at] - exact[at])
    for at in by_remainder[: total - sum(whole)]:
        whole[at] += 1
    return tuple(whole)
