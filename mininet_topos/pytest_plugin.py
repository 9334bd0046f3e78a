"""The fixture that pytest finds wherever Fatewise is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

from mininet_topos.library.api import Lab


@pytest.fixture
def fatewise_lab() -> Iterator[Callable[..., Lab]]:
    """Call it as you would `mininet_topos.Lab`. Each lab runs until the test ends."""
    with ExitStack() as labs:
        yield lambda *arguments: labs.enter_context(Lab(*arguments))
