"""A live network's identities. They come from the switches, so renaming changes none of them."""

from typing import NamedTuple

#: The number of the port that leads to a switch's own network stack.
LOCAL = 0xFFFFFFFE


class Port(NamedTuple):
    """A switch's port, as OpenFlow numbers it."""

    dpid: int
    number: int

    def __str__(self) -> str:
        return f"{self.dpid:x}:{self.number}"

    @classmethod
    def parse(cls, text: str) -> "Port":
        dpid, number = text.split(":")
        return cls(int(dpid, 16), int(number))


class Cable(NamedTuple):
    """A live link: its two ends, the lower one first."""

    low: Port
    high: Port

    def __str__(self) -> str:
        return f"{self.low}-{self.high}"

    @property
    def dpids(self) -> tuple[int, int]:
        return self.low.dpid, self.high.dpid

    @property
    def hops(self) -> tuple["Hop", "Hop"]:
        return Hop(self.low, self.high), Hop(self.high, self.low)

    def with_dpid(self, old: int, new: int) -> "Cable":
        return Cable.between(*(Port(new, p.number) if p.dpid == old else p for p in self))

    @classmethod
    def between(cls, one: Port, other: Port) -> "Cable":
        return cls(one, other) if one < other else cls(other, one)

    @classmethod
    def parse(cls, text: str) -> "Cable":
        return cls.between(*map(Port.parse, text.split("-")))


#: A link, or a switch's dpid.
Part = Cable | int


class Hop(NamedTuple):
    """A cable, crossed in one direction."""

    leaves: Port
    enters: Port

    @property
    def cable(self) -> Cable:
        return Cable.between(self.leaves, self.enters)
