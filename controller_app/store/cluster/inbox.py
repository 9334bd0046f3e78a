"""Where standbys hand in their records of operators' changes, for the leader to merge.

Only the leader writes the replica. A standby writes all its records under a key of their own, and
under the leader's lease. So they go when that leader does, and are handed to the next if need be.
"""

from collections.abc import Container, Iterator
from hashlib import sha256

from controller_app.control.state.records import Records
from controller_app.store import record_rows
from controller_app.store.cluster.etcd import Etcd
from controller_app.store.cluster.mirror import Mirror
from controller_app.store.cluster.outbox import WriteQueue
from controller_app.store.cluster.pieces import PieceWriter, is_piece, whole

_INBOX = "inbox/"


def handing_in(records: Records, prefix: str, there: Container[str]) -> WriteQueue:
    """The writes that hand them in. There are none if their key is `there` already."""
    text = record_rows.to_text(records)
    key = _INBOX + sha256(text.encode()).hexdigest()[:16]
    return WriteQueue(prefix, () if key in there else PieceWriter({}).writes(key, text))


class Inbox:
    """The leader's side."""

    def __init__(self, etcd: Etcd, prefix: str) -> None:
        self._mirror = Mirror(etcd, prefix + _INBOX)

    def read(self) -> Iterator[Records]:
        """What has been handed in since the last call."""
        for key in self._mirror.catch_up() or ():
            if not is_piece(key):
                yield record_rows.from_text(whole(key, self._mirror.values))
