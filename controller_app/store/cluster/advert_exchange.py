"""Where domains publish their adverts: etcd, in place of the paper's modified BGP.

An advert outlives its controller, as the rules in its switches do. Each update has a number, of
its leader's generation and a count. One that is not above the last is stale or repeated, and is
ignored.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

from controller_app.control.domains.adverts import Advert, Directory
from controller_app.store.cluster.advert_format import PARTS, VERSION
from controller_app.store.cluster.etcd import Etcd, Lease
from controller_app.store.cluster.pieces import whole
from controller_app.store.rows import DAMAGED

PUBLISHED = "/fatewise/published/"
#: A longer part of an advert goes in pieces, which domains of the first release cannot read.
LONGEST_PART = 1_000_000
_LED, _SECRET = "led", "probe-key"


class AdvertExchange:
    """Reads all domains' adverts from etcd's keys, and writes this domain's."""

    def __init__(self, domain: str) -> None:
        self.domain = domain
        self.directory = Directory()
        #: All domains sign their probes with this.
        self.secret = b""
        #: By key: why what is there cannot be read. What was there before stays in force.
        self.unreadable: dict[str, str] = {}
        self._adverts: dict[str, Advert] = {}
        self._numbers: dict[str, tuple[int, int]] = {}
        self._count = count(1)

    @property
    def presence(self) -> str:
        """The key that a leader holds under its lease."""
        return f"{PUBLISHED}{self.domain}/{_LED}"

    @property
    def is_present(self) -> bool:
        return self.domain in self.directory.led

    @property
    def problem(self) -> str | None:
        key, why = min(self.unreadable.items(), default=(None, None))
        return key and f"etcd: {PUBLISHED}{key} is ignored: {why}"

    def join(self, etcd: Etcd) -> None:
        etcd.claim({PUBLISHED + _SECRET: os.urandom(32).hex()}, Lease(), more={})

    def read(self, values: Mapping[str, str], changed: Mapping[str, str]) -> None:
        """Takes all that is published, and those of its keys that are new or have changed."""
        names = {key.partition("/")[0] for key in values if "/" in key}
        adverts = {name: a for name, a in self._adverts.items() if name in names}
        self._numbers = {key: number for key, number in self._numbers.items() if key in values}
        unreadable = {k: why for k, why in self.unreadable.items() if k in values.keys() - changed}
        for key in changed:
            name, _, part = key.partition("/")
            if part not in PARTS:
                continue
            try:
                if data := self._fresh(key, json.loads(whole(key, values)), name):
                    adverts[name] = replace(adverts.get(name, Advert()), **data)
            except (*DAMAGED, RecursionError, ArithmeticError) as error:
                unreadable[key] = " ".join(str(error).split())[:200]
        # The parts are written one by one, and an advert without its tags would withdraw them.
        complete = {
            n: a for n, a in adverts.items() if all(f"{n}/{p}" in self._numbers for p in PARTS)
        }
        self._adverts = adverts
        directory = Directory(complete, frozenset(n for n in names if f"{n}/{_LED}" in values))
        self.directory = directory if directory != self.directory else self.directory
        self.secret, self.unreadable = values.get(_SECRET, "").encode(), unreadable

    def updates(self, old: Advert | None, new: Advert, generation: int) -> dict[str, str]:
        """The keys to write, under `PUBLISHED`, and their values."""
        head = {"version": VERSION, "number": [generation, next(self._count)]}
        return {
            f"{self.domain}/{name}": json.dumps(
                {**head, **part.write(getattr(new, name), self.domain)}, separators=(",", ":")
            )
            for name, part in PARTS.items()
            if old is None or getattr(old, name) != getattr(new, name)
        }

    def _fresh(self, key: str, document: Any, domain: str) -> dict[str, Any] | None:
        if document["version"] != VERSION:
            raise ValueError(
                f"it has format {document['version']}, and this release reads {VERSION}"
            )
        generation, serial = map(int, document["number"])
        if (generation, serial) <= self._numbers.get(key, (-1, -1)):
            return None
        part = key.partition("/")[2]
        data = {part: PARTS[part].read(document, domain)}
        self._numbers[key] = generation, serial
        return data
