"""The leader's writes that are waiting, and how many of them go into one transaction."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from controller_app.store.cluster.gateway import EtcdError, TooLarge
from controller_app.store.cluster.pieces import Write

#: By default etcd takes 128 writes and 1.5 MiB in a transaction.
WRITES_AT_ONCE, BYTES_AT_ONCE = 100, 400_000


class WriteQueue:
    """Writes to keys under a prefix, in order. Each is made only shortly before it is sent."""

    def __init__(self, prefix: str, writes: Iterable[Write] = ()) -> None:
        self.prefix = prefix
        self._ready: deque[Write] = deque()
        self._rest = iter(writes)

    def __bool__(self) -> bool:
        return next(self.first(1), None) is not None

    def first(self, count: int) -> Iterator[Write]:
        self._ready += islice(self._rest, max(0, count - len(self._ready)))
        return islice(self._ready, count)

    def drop_first(self) -> None:
        self._ready.popleft()


class Outbox:
    """Transactions shrink after a failure, for an etcd that is slow or has lower limits."""

    def __init__(self) -> None:
        self._most = WRITES_AT_ONCE

    def send_some(
        self, queues: Sequence[WriteQueue], write: Callable[[Mapping[str, str | None]], object]
    ) -> None:
        """One transaction, from the earlier queues first. What fails stays in its queue."""
        if not (batch := self._batch(queues)):
            return
        try:
            write({queue.prefix + key: value for queue, (key, value) in batch})
        except EtcdError as error:
            self._most = max(1, len(batch) // 2)
            if len(batch) == 1 or not isinstance(error, TooLarge):
                raise
        else:
            self._most = min(self._most + 1, WRITES_AT_ONCE)
            for queue, _ in batch:
                queue.drop_first()

    def _batch(self, queues: Sequence[WriteQueue]) -> list[tuple[WriteQueue, Write]]:
        batch: list[tuple[WriteQueue, Write]] = []
        size = 0
        for queue in queues:
            for key, value in queue.first(self._most - len(batch)):
                size += len(key) + len(value or "")
                if batch and size > BYTES_AT_ONCE:
                    return batch
                batch.append((queue, (key, value)))
        return batch
