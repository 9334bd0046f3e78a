"""What is remembered of links that have gone, or have moved to other ports."""

from collections.abc import Mapping
from typing import NamedTuple

from controller_app.network.wiring import Cable


class RetiredLink(NamedTuple):
    """What a link and its two switches were called, when its ports went or led elsewhere."""

    name: str
    low: str
    high: str


class Former(NamedTuple):
    """The names of retired links, and the first ports of links that have moved."""

    retired: Mapping[Cable, RetiredLink] = {}
    #: By the ports that a link has now.
    first_ports: Mapping[Cable, Cable] = {}


NO_FORMER = Former()
