"""Runs that have shown a fault, as they were shrunk."""

import pytest

from tests.races.runs import Setup, Timeline, run

FOUND = {
    "a host is heard where a stalled switch floods to a cable": Timeline(
        1058, Setup(6, 2, 2, 0), [(0, "disconnect", 6, 5.08), (5.25, "stall", 2, 5.01)]
    ),
    "a host is heard where a switch that has left floods to a cable": Timeline(
        1153, Setup(4, 4, 4, 8), [(0.61, "disconnect", 3, 3.9)]
    ),
    "a cable that was silent from the start carries a flood one way": Timeline(
        1180, Setup(7, 4, 3, 2), [(0, "silence", 11, 2, 7.98), (4.59, "silence", 11, 1, 6.41)]
    ),
    "another domain does not yet mirror the probes of a new link": Timeline(
        1037, Setup(4, 4, 4, 2, two_domains=True), [(0, "kill", 4, 37, 1.96), (1.84, "flap", 9, 8)]
    ),
    "a bridge brings another domain's broadcast before its port is blocked": Timeline(
        1069, Setup(6, 2, 4, 8, two_domains=True), [(9.72, "bridge", 5, 1)]
    ),
    "a drain is made while etcd is away, and it comes back empty": Timeline(
        45,
        Setup(6, 4, 3, 2, standby=True),
        [
            (0.37, "restart_etcd", True, 1.27),
            (1.1, "drain", 3),
            (4.14, "restart_etcd", True, 3.3),
            (5.6, "restart_etcd", False, 3.95),
            (6.99, "drain", 5),
        ],
    ),
    "a port is deleted before its link has any history": Timeline(
        2, Setup(4, 1, 2, 2), [(0.24, "line_card", 2, 2.98), (0.29, "cut", 0, 3.48)]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", FOUND)
def test_no_promise_is_broken_when(case):
    assert run(FOUND[case]).fault is None
