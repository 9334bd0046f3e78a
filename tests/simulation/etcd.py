"""An etcd in imaginary time, as far as the controller uses its JSON gateway."""

from base64 import b64decode, b64encode
from itertools import count

from controller_app.store.cluster.gateway import TIMEOUT_S, EtcdError, Refused

ANSWER_S = 0.002


class Etcd:
    """It stands in for a `Gateway`."""

    member = "the simulation"

    def __init__(self, scheduler):
        self._scheduler, self._ids = scheduler, count(1)
        self.paused_until = self.away_until = self.full_until = 0.0
        self.erase()

    @property
    def has_failed(self):
        return any((self.paused_until, self.away_until, self.full_until))

    def erase(self):
        #: The keys at each revision, and by id each lease's length and end.
        self._revisions, self._leases = [{}, {}], {}

    def restart(self, away_s):
        """It renews all leases when it starts."""
        self.away_until = max(self.away_until, self._scheduler.now + away_s)
        self._leases = {k: (s, self.away_until + s) for k, (s, _) in self._leases.items()}

    def post(self, route, request):
        """A request that times out while etcd is paused is still carried out afterwards."""
        scheduler, answers = self._scheduler, []
        if scheduler.now >= self.away_until:
            wait_s = max(self.paused_until - scheduler.now, 0) + ANSWER_S
            scheduler.after(wait_s, lambda: answers.append(self._answer(route, request)))
            scheduler.sleep(min(wait_s + ANSWER_S, TIMEOUT_S))
        if isinstance(answer := next(iter(answers), EtcdError("etcd does not answer")), Exception):
            raise answer
        return answer

    def _answer(self, route, request):
        now = self._scheduler.now
        for id_ in [id_ for id_, (_, ends_at) in self._leases.items() if ends_at < now]:
            self._revoke(id_)
        steps, id_ = request.get("success", ()), int(request.get("ID", 0))
        if now < self.full_until and (
            route == "lease/grant" or any("request_put" in step for step in steps)
        ):
            return Refused("etcd refuses: mvcc: database space exceeded")
        if route == "kv/range":
            return self._range(request)
        if route == "kv/txn":
            return self._transact(request["compare"], steps)
        if route == "lease/grant":
            self._leases[id_ := next(self._ids)] = request["TTL"], now + request["TTL"]
            return {"ID": id_, "TTL": request["TTL"]}
        seconds = self._leases.get(id_, (0,))[0]
        if route == "lease/keepalive" and seconds:
            self._leases[id_] = seconds, now + seconds
        if route == "kv/lease/revoke":
            self._revoke(id_)
        return {"result": {"TTL": seconds}, "grantedTTL": seconds}

    def _range(self, request):
        if (revision := request.get("revision") or -1) >= len(self._revisions):
            return EtcdError("etcd refuses: mvcc: required revision is a future revision")
        first = b64decode(request["key"])
        end = b64decode(request["range_end"]) if "range_end" in request else first + b"\0"
        keys = self._revisions[revision]
        found = [key for key in keys if first <= key < end]
        answer = {"header": {"revision": len(self._revisions) - 1}, "count": len(found)}
        since = request.get("min_mod_revision", 0)
        entries = [keys[key] for key in sorted(found) if keys[key]["mod_revision"] >= since]
        if entries and not request.get("count_only"):
            limit = request.get("limit") or len(entries)
            answer |= {"kvs": entries[:limit], "more": len(entries) > limit}
        return answer

    def _transact(self, conditions, steps):
        keys, revision = dict(self._revisions[-1]), len(self._revisions)
        for condition in conditions:
            name = {"VALUE": "value", "CREATE": "create_revision", "MOD": "mod_revision"}[
                condition["target"]
            ]
            if keys.get(b64decode(condition["key"]), {}).get(name, 0) != condition[name]:
                return {"succeeded": False}
        for step in steps:
            ((kind, write),) = step.items()
            key, lease = b64decode(write["key"]), write.get("lease")
            created = keys.pop(key, {}).get("create_revision", revision)
            if lease and lease not in self._leases:
                return EtcdError("etcd refuses: requested lease not found")
            if kind == "request_put":
                keys[key] = {"key": b64encode(key).decode(), "value": write["value"]}
                keys[key] |= {"create_revision": created, "mod_revision": revision}
                keys[key] |= {"lease": lease} if lease else {}
        self._revisions.append(keys)
        return {"succeeded": True}

    def _revoke(self, id_):
        self._leases.pop(id_, None)
        keys = self._revisions[-1]
        self._revisions.append({k: entry for k, entry in keys.items() if entry.get("lease") != id_})
