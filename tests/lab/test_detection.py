"""Failures that leave the carrier up, and trouble that is no failure."""

import os
import signal
import time

from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import (
    at_rest,
    busy_links,
    direction,
    flowing,
    links,
    loss_within,
    outages,
    pair,
)
from tests.simulation.maps import LADDER


def far_link_in_use(lab, stream):
    (link,) = lab.spec.topology.links_at["e"].intersection(busy_links(lab, stream))
    return link, link.removesuffix("-e")


def test_a_one_way_silence_and_a_lasting_loss_are_outages_with_their_causes(start):
    lab = start(LADDER, "--stable-after=0.2", "--loss-for=4", separate=True)
    stream = lab.stream("w", "e")
    link, sender = far_link_in_use(lab, stream)
    lab.failures.silence(link, sender)
    lab.controller.wait_until_converged(links_down=1)
    flowing(stream)
    assert links(lab)[link]["cause"] == "silent"
    assert {way["source"] for way in links(lab)[link]["directions"] if way["silent"]} == {sender}
    lab.failures.restore(link)
    wait_for(lambda: links(lab)[link]["stable"], "the link's return")

    lab.failures.lose("b1-b2", 0.55, "b2")  # which only probes cross
    wait_for(lambda: links(lab)["b1-b2"]["cause"] == "loss", "the loss to count")
    at_rest(lab)
    assert "b1-b2" not in busy_links(lab, stream)
    assert {row["link"] for row in outages(lab)} == {link, "b1-b2"}


def test_traffic_leaves_working_paths_that_all_lose_before_they_count_as_down(start):
    lab = start(LADDER, "--loss-for=3600")
    stream = lab.stream("w", "e", flows=16)
    working = [
        path["links"][1] for path in pair(lab, "w", "e")["paths"] if path["role"] == "working"
    ]
    for link in working:
        lab.failures.lose(link, 0.5)
    assert loss_within(stream, 1) > 0.3
    wait_for(lambda: loss_within(stream, 1) == 0, "the traffic to take the backup")
    assert outages(lab) == []


def test_with_bfd_the_switches_survive_a_silence_alone_and_the_controller_records_it(start):
    lab = start(LADDER, bfd_ms=200)
    stream = lab.stream("w", "e")
    link, sender = far_link_in_use(lab, stream)
    lab.controller.kill()
    lab.failures.silence(link, sender)
    flowing(stream)
    lab.controller.start()
    lab.controller.wait_until_converged(switches=8, links_down=1)
    assert links(lab)[link]["cause"] == "liveness"
    lab.failures.restore(link)
    lab.controller.wait_until_converged(links_down=0)


def test_heavy_congestion_and_a_frozen_controller_or_switch_are_no_outage(start):
    lab = start("ring,3", "--paths=1", "--backup=none")
    lab.failures.shape("s1-s2", 0.3)
    stream = lab.load("h1", "h2", mbps=20)
    wait_for(lambda: (direction(lab, "s1-s2", "s1")["loss"] or 0) > 0.9, "the congestion")
    for pid in (lab.controller.process.pid, lab.switch_pid) * 2:
        os.kill(pid, signal.SIGSTOP)
        time.sleep(1.5)  # the fault itself: longer than it takes to find a silent link
        os.kill(pid, signal.SIGCONT)
        flowing(stream, packets=10)
    stream.stop()
    wait_for(lambda: not direction(lab, "s1-s2", "s1")["loss"], "the congestion to end")
    assert outages(lab) == []
