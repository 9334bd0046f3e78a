from contextlib import ExitStack
from itertools import count

import pytest

from controller_app.store.cluster import gateway
from tests.store.servers import Server


@pytest.fixture
def stack(monkeypatch):
    for limit in ("TIMEOUT_S", "LOGIN_TIMEOUT_S"):  # the machine may be busy
        monkeypatch.setattr(gateway, limit, 60)
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def etcd(stack, tmp_path):
    """Starts one, with these arguments."""
    numbers = count()

    def start(*arguments, **options):
        server = Server(tmp_path / str(next(numbers)), *arguments, **options)
        stack.callback(server.kill)
        return server

    return start
