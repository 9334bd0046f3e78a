"""Finding the link that somebody means: by its id, or by its two ends."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator

from controller_app.errors import Ambiguous, InputError, did_you_mean, some
from controller_app.network.topology import Link, Topology

_BETWEEN_ENDS = re.compile(r"\s*(?:<->|<>|->|--|[-\u2013\u2014\u2194,:/|_>])\s*|\s+(?:to\s+)?")
#: The ".2" of a parallel link's name.
_NUMBER = re.compile(r"\.\d+$")


def clean_name(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def respelt(name: str, known: Collection[str]) -> str:
    """The known name that is this one with its ends swapped, or else this one as it is."""
    return next((each for each in (name, *_reversals(name[:1100])) if each in known), name)


def _reversals(name: str) -> Iterator[str]:
    """Such as "b-a.2" for "a-b.2". An end's own name may have a dash or a number too."""
    for ends in dict.fromkeys((_NUMBER.sub("", name), name)):
        for dash in re.finditer("-", ends):
            yield f"{ends[dash.end() :]}-{ends[: dash.start()]}{name[len(ends) :]}"


def _is_named_after_its_ends(link: Link) -> bool:
    """One that is gone has no known ends, and is taken to be."""
    one, other = link.ends
    return one == other or _NUMBER.sub("", link.id) in (f"{one}-{other}", f"{other}-{one}")


class LinkNames:
    """Finds a topology's links by any of the ways in which people write them."""

    def __init__(self, topology: Topology, hints: int = 10) -> None:
        self._topology = topology
        self._meanings: dict[object, list[str]] = defaultdict(list)
        self._hints: dict[str, str] = {}
        self._most_hints = hints  # the search for one is slow
        for link in topology.links.values():
            ends = frozenset(end.casefold() for end in link.ends)
            for key in {link.id.casefold(), (link.alias or link.id).casefold(), ends}:
                self._meanings[key].append(link.id)
        self._reversible = {
            link.id.casefold() for link in topology.links.values() if _is_named_after_its_ends(link)
        }

    def knows(self, name: str) -> bool:
        """Whether a link has this id, or these ends. A serial number does not count."""
        return not name.lstrip("e").isdecimal() and bool(self._meant(name))

    def by_name(self, name: str) -> str:
        """An id in any letter case, or two ends in either order: "fra-ams", "ams <-> fra"."""
        if name in self._topology.links:
            return name
        return self._only(self._meant(name), f'"{name[:200]}"', name)

    def _meant(self, name: str) -> list[str]:
        folded = clean_name(name[:1100]).casefold()
        folded = folded if folded in self._meanings else respelt(folded, self._reversible)
        cuts = _BETWEEN_ENDS.finditer(folded)
        keys = (frozenset([folded[: cut.start()], folded[cut.end() :]]) for cut in cuts)
        return self._meanings.get(folded) or [
            k for ends in keys for k in self._meanings.get(ends, ())
        ]

    def by_ends(self, one: str, other: str) -> str:
        meant = self._meanings.get(frozenset(clean_name(end).casefold() for end in (one, other)))
        return self._only(
            meant or [], f'between "{one[:200]}" and "{other[:200]}"', f"{one}-{other}"
        )

    def _only(self, meant: list[str], described: str, name: str) -> str:
        if len(meant) == 1:
            return meant[0]
        if meant:
            listed = some([f'"{link}"' for link in meant])
            raise Ambiguous(f"there are several links {described}. Name one by its id: {listed}.")
        if name not in self._hints and len(self._hints) < self._most_hints:
            self._hints[name] = did_you_mean(name, self._topology.links)
        raise InputError(
            f"no link {described} in {self._topology.name}.{self._hints.get(name, '')}"
        )
