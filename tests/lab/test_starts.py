"""Starts that are late, busy or noisy. The benchmark `starts` makes many more of them."""

from random import Random

import pytest

from tests.lab.starts import MESH, both_cores_busy, links_of, start_once


@pytest.mark.parametrize("seed", range(3))
def test_every_cable_of_a_mesh_whose_switches_connect_one_by_one_is_a_link(installed, seed):
    assert start_once(installed, MESH, Random(seed)).faults == []


def test_a_backbone_in_plain_mininet_converges_on_a_busy_machine(installed):
    with both_cores_busy():
        assert start_once(installed, links_of("sndlib/geant"), Random(0)).faults == []
