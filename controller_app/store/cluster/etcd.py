"""The few requests that a cluster makes of etcd, with its keys and values as text."""

from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from controller_app.address import Address, Login, Tls
from controller_app.store.cluster.gateway import EtcdError, Gateway, TooLarge

#: The most in one answer, with their values and without. etcd 3.3 sends no more than 4 MiB.
VALUES_AT_ONCE, KEYS_AT_ONCE = 200, 5000


class Lease(NamedTuple):
    """etcd may grant more seconds than were asked for."""

    id: int = 0
    seconds: int = 0


class Head(NamedTuple):
    """etcd's present revision, and how many keys a prefix has at that."""

    revision: int
    count_of_keys: int


class Entry(NamedTuple):
    """A key's value, and the revision that wrote it."""

    value: str
    revision: int


class Etcd:
    """A client of etcd. If a member fails, it goes on to the next."""

    def __init__(
        self, members: Sequence[Address], tls: Tls | None = None, login: Login | None = None
    ) -> None:
        if tls:
            tls.check("--etcd")
        self._gateways = [Gateway(member, tls, login) for member in members]

    def grant(self, seconds: int) -> Lease:
        answer = self._post("lease/grant", TTL=seconds)
        return Lease(int(answer["ID"]), int(answer["TTL"]))

    def renew(self, lease: Lease) -> bool:
        """Whether it was still there."""
        answer = self._post("lease/keepalive", ID=lease.id)
        if "result" not in answer:
            raise EtcdError(f"etcd at {self._gateways[0].member} cannot renew a lease")
        return int(answer["result"].get("TTL", 0)) > 0

    def revoke(self, lease: Lease) -> None:
        if self.renew(lease):
            self._post("kv/lease/revoke", ID=lease.id)  # 3.3 has these two only under kv/

    def lease_of(self, key: str) -> Lease | None:
        (entry,) = self._post("kv/range", key=_encoded(key)).get("kvs", [{}])
        if "lease" not in entry:
            return None
        answer = self._post("kv/lease/timetolive", ID=entry["lease"])
        return Lease(int(entry["lease"]), int(answer.get("grantedTTL", 0)))

    def head(self, prefix: str) -> Head:
        answer = self._post("kv/range", **_range(prefix), count_only=True)
        return Head(int(answer["header"]["revision"]), int(answer.get("count", 0)))

    def entries(self, prefix: str, after: int = 0, at: int = 0) -> dict[str, Entry]:
        """The keys that were written after a revision, without the prefix, as at another."""
        # With no filter, etcd reads no further than the limit.
        return self._pages(
            prefix, VALUES_AT_ONCE, revision=at, min_mod_revision=after and after + 1
        )

    def revisions(self, prefix: str, at: int) -> dict[str, int]:
        entries = self._pages(prefix, KEYS_AT_ONCE, revision=at, keys_only=True)
        return {key: entry.revision for key, entry in entries.items()}

    def claim(self, held: Mapping[str, str], lease: Lease, more: Mapping[str, str | None]) -> bool:
        """If the first of these keys does not exist, write them under the lease, and `more`."""
        absent = {"key": _encoded(next(iter(held))), "target": "CREATE", "create_revision": 0}
        return self._transaction(absent, [*_writes(held, lease.id), *_writes(more)])

    def write_while(
        self, key: str, value: str, writes: Mapping[str, str | None], lease: Lease | None = None
    ) -> bool:
        """If the key has this value, make the writes. None deletes."""
        unchanged = {"key": _encoded(key), "target": "VALUE", "value": _encoded(value)}
        return self._transaction(unchanged, _writes(writes, lease.id if lease else 0))

    def _pages(self, prefix: str, limit: int, **request: object) -> dict[str, Entry]:
        found: dict[str, Entry] = {}
        request |= _range(prefix)
        while True:
            try:
                answer = self._post("kv/range", limit=limit, **request)
            except TooLarge:
                if not (limit := limit // 2):
                    raise
                continue
            for entry in answer.get("kvs", ()):
                key = _decoded(entry["key"]).removeprefix(prefix)
                found[key] = Entry(_decoded(entry.get("value", "")), int(entry["mod_revision"]))
            if not answer.get("more"):
                return found
            request["key"] = b64encode(b64decode(answer["kvs"][-1]["key"]) + b"\0").decode()

    def _transaction(self, condition: object, steps: list[Any]) -> bool:
        return bool(self._post("kv/txn", compare=[condition], success=steps).get("succeeded"))

    def _post(self, route: str, **request: object) -> Any:
        """After a failure, the next request goes to the next member."""
        try:
            return self._gateways[0].post(route, request)
        except EtcdError as error:
            if not isinstance(error, TooLarge):
                self._gateways.append(self._gateways.pop(0))
            raise


def _range(prefix: str) -> dict[str, str]:
    return {"key": _encoded(prefix), "range_end": _encoded(prefix[:-1] + chr(ord(prefix[-1]) + 1))}


def _writes(values: Mapping[str, str | None], lease: int = 0) -> list[Any]:
    return [
        {"request_delete_range": {"key": _encoded(key)}}
        if value is None
        else {"request_put": {"key": _encoded(key), "value": _encoded(value), "lease": lease}}
        for key, value in values.items()
    ]


def _encoded(text: str) -> str:
    return b64encode(text.encode()).decode()


def _decoded(text: str) -> str:
    return b64decode(text).decode(errors="replace")
