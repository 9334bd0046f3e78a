from tests.lab.chaos import ARGUMENTS, Chaos
from tests.simulation.maps import layout

MESH = layout("a-b b-c c-d d-e e-f f-a a-d b-e c-f", hosts="a c b d e f")


def test_a_short_run_of_chaos(start):
    chaos = Chaos(start(MESH, *ARGUMENTS), seed=1)
    kinds = "erase", "idle", "link", "loop", "kill", "group", "flap", "switch", "move"
    with chaos.equipment:
        for kind in (*kinds, "mend", "mend", "mend", None):
            chaos.step(kind)
    assert chaos.fewest.total() >= 5
