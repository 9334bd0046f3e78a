"""The few requests that a cluster makes of etcd, with its keys and values as text."""

import os
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import requests
from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import ConnectionFailedError, ConnectionTimeoutError, Etcd3Exception

from controller_app.address import Address, Tls
from controller_app.errors import FatewiseError

TIMEOUT_S = 1.0


class Unreachable(FatewiseError):
    """A request to etcd has failed."""


class Listing(NamedTuple):
    """The keys under a prefix, at one revision of etcd."""

    revision: int
    #: Of all keys under the prefix, whether or not they are among the values.
    count_of_keys: int
    values: dict[str, str]


class Etcd:
    """A client of etcd's JSON gateway. If a member fails, it goes on to the next."""

    def __init__(self, members: Sequence[Address], tls: Tls | None) -> None:
        if tls:
            tls.check("--etcd")
        self._members = [(member, _client(member, tls)) for member in members]

    def grant(self, seconds: int) -> int:
        return int(self._post("lease/grant", TTL=seconds)["ID"])

    def renew(self, lease: int) -> bool:
        """Whether it was still there."""
        answer = self._post("lease/keepalive", ID=lease)
        if "result" not in answer:
            raise Unreachable(f"etcd at {self._members[0][0]} cannot renew a lease")
        return int(answer["result"].get("TTL", 0)) > 0

    def revoke(self, lease: int) -> None:
        if self.renew(lease):
            self._post("lease/revoke", ID=lease)

    def listing(self, prefix: str, after: int) -> Listing:
        """The keys that were written after a revision, without the prefix."""
        end = prefix[:-1] + chr(ord(prefix[-1]) + 1)
        answer = self._post(
            "kv/range", key=_encoded(prefix), range_end=_encoded(end), min_mod_revision=after + 1
        )
        values = {
            _decoded(entry["key"]).removeprefix(prefix): _decoded(entry.get("value", ""))
            for entry in answer.get("kvs", ())
        }
        return Listing(int(answer["header"]["revision"]), int(answer.get("count", 0)), values)

    def claim(self, held: Mapping[str, str], lease: int, more: Mapping[str, str | None]) -> bool:
        """If the first of these keys does not exist, write them under the lease, and `more`."""
        absent = {"key": _encoded(next(iter(held))), "target": "CREATE", "create_revision": 0}
        return self._transaction(absent, [*_writes(held, lease), *_writes(more)])

    def write_while(self, key: str, value: str, writes: Mapping[str, str | None]) -> bool:
        """If the key has this value, make the writes. None deletes."""
        unchanged = {"key": _encoded(key), "target": "VALUE", "value": _encoded(value)}
        return self._transaction(unchanged, _writes(writes))

    def _transaction(self, condition: object, steps: list[Any]) -> bool:
        return bool(self._post("kv/txn", compare=[condition], success=steps).get("succeeded"))

    def _post(self, route: str, **request: object) -> Any:
        """After a failure, the next request goes to the next member."""
        member, client = self._members[0]
        try:
            return client.post(client.get_url(route), json=request)
        except (Etcd3Exception, requests.RequestException, ValueError) as error:
            self._members.append(self._members.pop(0))
            raise Unreachable(f"etcd at {member} {_cause(error)}") from None


def _client(member: Address, tls: Tls | None) -> Any:
    client = Etcd3Client(
        *member, protocol="https" if tls else "http", timeout=TIMEOUT_S, api_path="/v3/"
    )
    client.session.trust_env = False  # no proxy, and no other authority than the one given
    if tls:
        client.session.verify = str(tls.ca)
        client.session.cert = tls.cert and tls.key and (os.fspath(tls.cert), os.fspath(tls.key))
    return client


def _cause(error: Exception) -> str:
    detail = str(getattr(error, "detail_text", None) or error)
    if "SSL" in detail:
        return "fails TLS: check --etcd-ca, --etcd-cert and --etcd-key"
    if isinstance(
        error, ConnectionFailedError | ConnectionTimeoutError | requests.RequestException
    ):
        return "does not answer"
    return f"refuses: {' '.join(detail.split())[:200]}"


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
