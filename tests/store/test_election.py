"""Leaders and standbys through a real etcd, with no switches."""

import json
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from controller_app.availability.timeline import Span, State
from controller_app.control.domains.adverts import Advert
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import Cable
from controller_app.store.cluster import election
from controller_app.store.cluster.election import Cluster
from controller_app.store.cluster.etcd import Etcd, Lease
from controller_app.store.cluster.outbox import Outbox
from controller_app.store.cluster.pieces import PIECE
from controller_app.store.cluster.replica import Replica, ReplicaReader
from mininet_topos.emulation.waiting import wait_for
from tests.store.servers import Proxy, as_version_3_3
from tests.store.test_pieces import apply

LINK = Cable.parse("1:1-2:1")
INNER = Snapshot(bridges={7: "inner"}, alive_at=1.0)


def flapping(outages):
    times = [1_790_000_000 + 100.1234567 * step for step in range(2 * outages + 1)]
    spans = zip([State.UP, State.DOWN] * outages, times[:-1], times[1:], strict=True)
    return Snapshot(timelines={LINK: tuple(Span(*span) for span in spans)}, alive_at=times[-1])


def drained(snapshot):
    return replace(
        snapshot,
        fabric=replace(snapshot.fabric, drains=frozenset([LINK])),
        alive_at=snapshot.alive_at + 1,
    )


@pytest.fixture
def join(stack, monkeypatch):
    monkeypatch.setattr(election, "HUNG_S", 600)  # no controller ticks here
    monkeypatch.setattr(election, "LEASE_S", 100)  # the machine may be busy
    return lambda server, domain=None: stack.enter_context(Cluster(Etcd([server.member]), domain))


def leading(cluster):
    wait_for(lambda: cluster.election().leading, "a leader")
    return cluster


def wait_for_copy(standby, snapshot):
    wait_for(lambda: standby.election().snapshot.alive_at == snapshot.alive_at, "the copy")
    assert standby.election().snapshot == snapshot


def values_in(server, prefix="/"):
    return {key: entry.value for key, entry in Etcd([server.member]).entries(prefix).items()}


def test_a_drain_after_20_000_outages_is_there_at_a_takeover(etcd, stack, join):
    server = etcd()
    old = stack.enter_context(Proxy(server, as_version_3_3))
    leader, standby, history = leading(join(old)), join(old), flapping(20_000)
    leader.publish(history, at_once=True)
    wait_for_copy(standby, history)
    leader.publish(drained(history), at_once=True)
    leader.__exit__()
    assert leading(standby).election().snapshot == drained(history)
    assert max(map(len, values_in(server).values())) <= PIECE


def test_a_controller_that_has_not_begun_to_tick_leaves_the_lead_to_another(etcd, stack, join):
    paths, server = [], etcd()
    line = stack.enter_context(Proxy(server, lambda p, _, forward: paths.append(p) or forward(p)))
    join(line)
    wait_for(lambda: sum(path.endswith("range") for path in paths) > 4, "it to look a few times")
    assert not values_in(server)
    assert leading(join(server))


def test_a_drain_passes_a_history_that_is_on_its_way():
    values, outbox, history = {}, Outbox(), flapping(20_000)
    replica = Replica("", values, Snapshot())
    for replica.latest in (history, drained(history)):
        outbox.send_some(replica.queues(), lambda writes: apply(values, writes.items()))
    copy = ReplicaReader().snapshot_in(values)
    assert (copy.fabric.drains, copy.timelines, copy.alive_at) == ({LINK}, {}, 0)


def test_a_long_value_of_format_1_is_read_and_is_cut_when_it_changes(etcd, join):
    server, history = etcd(), flapping(10_000)
    rows = [(span.state.value, span.start, span.end, None) for span in history.timelines[LINK]]
    stored = {"version": "1", f"intervals/{LINK}": json.dumps(rows)}
    Etcd([server.member]).claim(
        {f"/fatewise/default/{k}": v for k, v in stored.items()}, Lease(), {}
    )
    leader = leading(join(server))
    assert leader.election().snapshot == history
    leader.publish(longer := flapping(10_001), at_once=True)
    wait_for_copy(join(server), longer)
    assert max(map(len, values_in(server).values())) <= PIECE


def test_an_etcd_with_low_limits_gets_smaller_transactions(etcd, join):
    server = etcd("--max-request-bytes=50000", "--max-txn-ops=10")
    snapshot = replace(flapping(2000), bridges={dpid: f"s{dpid}" for dpid in range(200)})
    leading(join(server)).publish(snapshot, at_once=True)
    wait_for_copy(join(server), snapshot)


def test_an_advert_of_any_length_is_heard(etcd, join):
    server = etcd()
    advert = Advert(tags={f"{leg:016x}.1": 4094 for leg in range(70_000)})
    leading(join(server, "a")).advertise(advert)
    exchange = join(server, "b").exchange
    assert wait_for(lambda: exchange.directory.adverts.get("a"), "the advert").tags == advert.tags
    assert not exchange.problem


def test_a_standby_that_is_behind_says_so_until_it_has_caught_up(etcd, stack, join, monkeypatch):
    def full(path, _, forward):
        refusal = b'{"error": "etcdserver: mvcc: database space exceeded"}'
        return (429, refusal) if path.endswith("txn") else forward(path)

    line = stack.enter_context(Proxy(server := etcd()))
    leader, standby = leading(join(line)), join(server)
    leader.publish(INNER, at_once=True)
    wait_for_copy(standby, INNER)
    assert not standby.lag
    sound, line.answer = line.answer, full
    leader.publish(drained(INNER), at_once=True)
    assert "etcdctl alarm disarm" in wait_for(lambda: leader.problem, "the refusal")
    later = {**vars(time), "monotonic": lambda: time.monotonic() + 110}
    monkeypatch.setattr(election, "time", SimpleNamespace(**later))
    assert "behind: its copy of the leader's state is of 1970-01-01T00:00:01" in standby.lag
    line.answer = sound
    wait_for_copy(standby, drained(INNER))
    assert not standby.lag


def test_a_lone_domain_that_waits_for_its_former_lease_keeps_its_inside_to_itself(etcd, join):
    server, own = etcd(), "/fatewise/domains/a/"
    client = Etcd([server.member])
    former = client.grant(600)
    client.claim({f"{own}leader": "1"}, former, {f"{own}generation": "1"})
    restarted = join(server, "a")
    wait_for(lambda: "standby" in values_in(server, own), "it to take itself for a standby")
    client.revoke(former)

    leading(restarted).publish(INNER, at_once=True)
    restarted.advertise(Advert())
    wait_for(lambda: "tags" in values_in(server, "/fatewise/published/a/"), "its writes")
    assert values_in(server, own).keys() == {"leader", "generation", "version"}

    wait_for_copy(standby := join(server, "a"), INNER)
    restarted.__exit__()
    leading(standby).publish(drained(INNER), at_once=True)  # a replica that is there is kept up
    wait_for(lambda: f"drains/{LINK}" in values_in(server, own), "the drain")
