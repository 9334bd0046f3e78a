"""Run it as root: pytest test_failover.py"""


def test_a_ring_survives_a_cut_with_no_controller(fatewise_lab):
    lab = fatewise_lab("ring,4")
    stream = lab.traffic("h1", "h2")
    lab.kill_controller()
    lab.cut("s1-s2")
    assert lab.reaches("h1", "h2")
    assert stream.stop().lost_ms < 1000  # about 10 on a quiet machine

    lab.cut("s3-s4")
    assert not lab.reaches("h1", "h2")
