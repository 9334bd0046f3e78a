import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.availability.ahw import Ahw
from controller_app.availability.intervals import merge
from controller_app.control.state.options import Options
from controller_app.network.vlans import ANY_VLAN, Host
from controller_app.store.cluster.advert_exchange import AdvertExchange
from controller_app.store.cluster.advert_format import decode_ahw, encode_ahw
from controller_app.studies.simulated_domains import SimulatedDomains
from tests.control.test_domains import FIVE

CUTS = Ahw.from_outages([(100, 160.5), (400, 401)], (0, 1000), 10)


@pytest.fixture(scope="module")
def advert():
    net = SimulatedDomains(FIVE.topology, [*FIVE.hosts.values()], Options(), {"b1-b2": CUTS})
    return net.domains["b"].member.advert


def written(advert, generation=1):
    return AdvertExchange("b").updates(None, advert, generation)


def heard(*rounds):
    exchange, values = AdvertExchange("a"), {}
    for changed in rounds:
        values |= changed
        exchange.read(values, changed)
    return exchange


@given(st.lists(st.tuples(st.sampled_from("ud?"), st.integers(1, 10**9))))
def test_an_ahw_comes_back_from_its_runs(runs):
    at, spans = 1_800_000_000_000, {"u": [], "d": [], "?": []}
    for kind, length in runs:
        spans[kind].append((at / 1000, (at := at + length) / 1000))
    ahw = Ahw(merge(spans["u"]), merge(spans["d"]))
    assert decode_ahw(encode_ahw(ahw)) == ahw


def test_a_long_ahw_keeps_its_latest_runs():
    assert encode_ahw(CUTS) == "0 u100000 d60500 u239500 d1000 u599000"
    assert encode_ahw(CUTS, most_runs=2) == "400000 d1000 u599000"


def test_hosts_keep_their_vlans_and_the_first_releases_still_find_their_addresses(advert):
    one, other = "00:00:00:00:00:01", "00:00:00:00:00:02"
    hosts = {Host(one): 1.0, Host(one, 10): 3.0, Host(other, ANY_VLAN): 2.0}
    values = written(replace(advert, hosts=hosts))
    assert heard(values).directory.adverts["b"].hosts == hosts
    assert json.loads(values["b/hosts"])["hosts"] == {one: 3.0, other: 2.0}


def test_the_sample_of_format_1_is_read_whole():
    values = json.loads(Path(__file__).with_name("published-1.json").read_text())
    exchange = heard({key: json.dumps(value) for key, value in values.items()})
    advert = exchange.directory.adverts["b"]
    assert not exchange.unreadable
    assert sorted(advert.summary.names.values()) == ["a2-b1", "b1", "b3", "b3-e1", "b5", "b5-d1"]
    assert advert.summary.aggregate.topology.links["4\t6"].latency_ms == 2
    assert advert.summary.aggregate.history["4\t6"] == CUTS
    assert (len(advert.hosts), len(advert.routes)) == (1, 24)
    assert advert.tags


def test_an_advert_is_heard_as_it_was_said(advert):
    found = heard(written(advert)).directory.adverts["b"]
    assert replace(found, summary=advert.summary) == advert
    said, got = advert.summary.aggregate, found.summary.aggregate
    assert (got.topology.links, got.topology.switches) == (
        said.topology.links,
        said.topology.switches,
    )
    assert {link: ahw for link, ahw in got.history.items() if ahw.failed} == said.history


def test_stale_and_repeated_updates_are_ignored(advert):
    without_hosts = replace(advert, hosts={})
    for generation, taken in ((4, False), (5, False), (6, True)):
        exchange = heard(written(advert, 5), written(without_hosts, generation))
        assert exchange.directory.adverts["b"].hosts == ({} if taken else advert.hosts)


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("b/summary", '"version":1', '"version":2'),
        ("b/summary", '"cost":2.0', '"cost":-2'),
        ("b/summary", " u1", " x1"),
        ("b/summary", '"4":', '"44":'),
        ("b/routes", ":", ";"),
        ("b/hosts", "00:", "ff:"),
        ("b/tags", ":40", ":50"),
    ],
)
def test_what_cannot_be_read_is_reported_and_the_last_good_one_stays(advert, key, old, new):
    good = heard(written(advert)).directory
    exchange = heard(written(advert), {key: written(advert, 2)[key].replace(old, new)})
    assert [*exchange.unreadable] == [key]
    assert exchange.directory == good
