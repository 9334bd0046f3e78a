"""A copy of some of etcd's keys, kept up to date by reading only what has changed."""

from controller_app.store.cluster.etcd import Entry, Etcd, Head


class Mirror:
    """The keys under a prefix, all as they were at one revision."""

    def __init__(self, etcd: Etcd, prefix: str) -> None:
        self.values: dict[str, str] = {}
        self._entries: dict[str, Entry] = {}
        self._etcd, self._prefix, self._head = etcd, prefix, Head(0, 0)

    def catch_up(self) -> dict[str, str] | None:
        """The keys that were written, or None if nothing has changed."""
        etcd, prefix = self._etcd, self._prefix
        if (head := etcd.head(prefix)) == self._head:
            return None
        entries = self._entries | etcd.entries(prefix, after=self._head.revision, at=head.revision)
        # A deletion shows only in the count of keys.
        if len(entries) != head.count_of_keys or head.revision < self._head.revision:
            revisions = etcd.revisions(prefix, at=head.revision)
            entries = {
                k: entry for k, entry in entries.items() if entry.revision == revisions.get(k)
            }
            if len(entries) != head.count_of_keys or head.revision < self._head.revision:
                entries = etcd.entries(prefix, at=head.revision)  # etcd has lost its data
        self._entries, self._head = entries, head
        old, values = self.values, {key: entry.value for key, entry in entries.items()}
        if values == old:
            return None
        self.values = values
        return {key: value for key, value in values.items() if old.get(key) != value}
