"""Runs that have shown a fault, as they were shrunk."""

import pytest

from controller_app.control.te.tag_allocator import TAG_REST_S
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
        1037, Setup(4, 4, 4, 2, domains=2), [(0, "kill", 4, 37, 1.96), (1.84, "flap", 9, 8)]
    ),
    "a bridge brings another domain's broadcast before its port is blocked": Timeline(
        1069, Setup(6, 2, 4, 8, domains=2), [(9.72, "bridge", 5, 1)]
    ),
    "a cable leads to another domain's switch that is without its controller": Timeline(
        228,
        Setup(5, 2, 2, 2, domains=2),
        [
            (0.33, "kill", 1, 119, 0.05),
            (0.46, "disconnect", 4, 7.38),
            (6.89, "disconnect", 3, 6.09),
            (7.35, "drain", 2),
            (7.69, "disconnect", 4, 0.94),
        ],
    ),
    "a switch leaves during the cut-over to the first paths": Timeline(
        281,
        Setup(6, 1, 3, 2),
        [(0.55, "babble", 6, 0.58), (1.35, "pause", 5, 4.29), (1.43, "reboot", 6, True, 1.52)],
    ),
    "a switch refuses the cut-over to the first paths": Timeline(
        355,
        Setup(8, 4, 3, 0, standby=True),
        [(0.39, "pause", 3, 10.06), (6.41, "fill", 4, 40, 3.99)],
    ),
    "another domain's host is heard by a cable that its controller cannot probe": Timeline(
        435,
        Setup(8, 1, 2, 8, domains=4),
        [
            (0, "kill", 6, 258, 0.74),
            (0, "reboot", 7, True, 3.45),
            (0, "stall", 5, 0.89),
            (0.39, "kill", 7, 229, 1.32),
        ],
    ),
    "the host of a switch that has left is heard by a new cable from it": Timeline(
        569, Setup(8, 1, 3, 0), [(0.44, "disconnect", 7, 5.45), (5.02, "disconnect", 8, 7.27)]
    ),
    "the planner dies of routes that are then no longer needed": Timeline(
        518,
        Setup(6, 3, 3, 8, domains=2),
        [(3.83, "kill_planner", 2, 2.02), (4.44, "spare_port", 1, 0.45)],
    ),
    "a withdrawn update leaves an old flow to be swept later than its group": Timeline(
        638,
        Setup(7, 3, 4, 2),
        [
            (0.77, "silence", 8, 2, 6.18),
            (6.02, "silence", 3, 1, 2.64),
            (7.47, "stall", 6, 2.34),
            (9.9, "stall", 6, 4.38),
        ],
    ),
    "a cable between domains is silent at first, and then carries a flood": Timeline(
        813, Setup(4, 4, 3, 2, standby=True, domains=2), [(0.26, "silence", 6, 2, 3.74)]
    ),
    "a switch leaves that had sent a probe back before its link was found": Timeline(
        842, Setup(7, 2, 4, 0, domains=2), [(9.09, "disconnect", 2, 2.08)]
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
    "a leader is paused past its lease, and gets a command": Timeline(
        1, Setup(4, 2, 2, 2, standby=True), [(4.0, "pause", 4, 6.0), (9.0, "drain", 1)]
    ),
    "a border reboots while etcd is away": Timeline(
        1357,
        Setup(8, 1, 4, 2, domains=4),
        [(1.57, "restart_etcd", True, 8.0), (2.9, "reboot", 4, False, 4.23)],
    ),
    "a takeover finds unused groups that lead to those of the net": Timeline(
        2309,
        Setup(6, 3, 3, 8, standby=True),
        [(8.6, "rewire", 11, 6), (8.67, "cut", 0, 0.45), (8.72, "kill", 1, 216, 2.04)],
    ),
    "a link's port is deleted just before its leader stands by": Timeline(
        4434,
        Setup(7, 1, 3, 2, domains=2),
        [
            (1.3, "kill", 1, 44, 3.3),
            (3.27, "rewire", 11, 1),
            (5.5, "pause", 3, 10.38),
            (10.22, "rewire", 0, 4),
        ],
    ),
    "a line card fails": Timeline(89, Setup(8, 3, 2, 2), [(6.81, "line_card", 8, 1.46)]),
    "the controller is killed after a reservation, and cannot read its store": Timeline(
        154,
        Setup(7, 4, 2, 2),
        [
            (0, "bridge", 3, 6),
            (0.73, "lock_store", 7, 0.56),
            (0.97, "bridge", 2, 4),
            (1.43, "reserve", 5, 8),
            (2.67, "reserve", 0, 9),
            (4.65, "reserve", 10, 8),
            (4.69, "lock_store", 7, 0.64),
        ],
    ),
    "a port is deleted before its link has any history": Timeline(
        2, Setup(4, 1, 2, 2), [(0.24, "line_card", 2, 2.98), (0.29, "cut", 0, 3.48)]
    ),
    "a domain has lost its state, and its switches and its planner are late": Timeline(
        54,
        Setup(6, 1, 4, 2, domains=2),
        [
            (4.0, "lose_state", 5, 2.14),
            (4.2, "disconnect", 4, 8.81),
            (4.2, "disconnect", 5, 9.04),
            (4.2, "disconnect", 6, 8.81),
            (6.14, "slow_planner", 5, 1.98, 14.0),
        ],
    ),
    "a reservation is released while its ingress switch is away": Timeline(
        21082,
        Setup(7, 1, 2, 0),
        [(1.14, "reserve", 5, 4), (6.99, "disconnect", 5, 3.76), (7.53, "undo", 10)],
    ),
    "a switch is slow to give its rules to a controller that has lost its state": Timeline(
        40097,
        Setup(7, 4, 4, 0),
        [
            (2.27, "spare_port", 3, 0.23),
            (2.58, "lag", 7, 2.85, 2.48, 3.95),
            (3.04, "lag", 4, 1.48, 2.23, 2.4),
            (3.27, "lag", 5, 0.34, 0.62, 2.23),
            (3.53, "lose_state", 5, 1.85),
            (5.5, "lag", 6, 2.6, 1.85, 7.88),
            (8.09, "spare_port", 7, 0.0),
        ],
    ),
    "a switch leaves while the paths that were found in it are being replaced": Timeline(
        41, Setup(7, 2, 3, 2), [(3.5, "lose_state", 1, 1.0), (5.31, "disconnect", 6, 2.98)]
    ),
    "a switch has just returned when the paths that were found are to be replaced": Timeline(
        78,
        Setup(5, 1, 4, 0),
        [
            (3.5, "lose_state", 1, 0.64),
            (4.52, "disconnect", 5, 1.07),
            (5.97, "stall", 1, 5.59),
            (6.09, "disconnect", 2, 7.46),
        ],
    ),
    "a switch stalls before the paths that were found in it are replaced": Timeline(
        50,
        Setup(7, 1, 2, 0),
        [
            (3.5, "lose_state", 1, 1.78),
            (5.77, "lag", 7, 2.91, 0.26, 3.22),
            (6.72, "lag", 3, 2.48, 2.94, 3.24),
        ],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", FOUND)
def test_no_promise_is_broken_when(case):
    assert run(FOUND[case]).fault is None


@pytest.mark.slow
def test_links_that_are_heard_before_the_tables_are_read_take_no_tag_that_is_in_use():
    late = [(4.2, "disconnect", dpid, 8.06) for dpid in (1, 2, 3)]
    events = [(4.0, "lose_state", 1, 4.47), *late, (12.13, "starve", 1, 1.05)]
    verdict = run(Timeline(4, Setup(6, 0, 4, 8, domains=2), events))
    assert verdict.fault is None
    assert verdict.simulated_s < 12 + TAG_REST_S
