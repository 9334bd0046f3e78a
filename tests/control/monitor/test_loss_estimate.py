"""The estimate, against a link whose true loss is known."""

from random import Random

import pytest

from controller_app.control.monitor.link_measurement import LinkMeasurement
from controller_app.control.monitor.loss_estimate import Count

STEP_S, HEADER = 0.05, 70
PROBE, BFD = Count(1, 102), Count(1, 66)


def varying(random):
    rates = [random.choice([0, 20, 300, 3000, 30_000]) * random.random() for _ in range(1000)]
    period_s = random.choice([0.3, 1.7, 11])
    return lambda at: rates[int(at / period_s) % len(rates)]


def readings(random, seconds, pps, loss=lambda _: 0, lag_s=0.5, port_lag_s=0, size=1518, **link):
    """The loss at each poll. `merged` is the receiver's packets for each of the sender's."""
    measured, found = LinkMeasurement(), []
    sent = counted = probes = received = shown = Count()
    count_at = show_at = poll_at = 0
    ask_at = None
    for step in range(round(seconds / STEP_S)):
        now = step * STEP_S
        packets = int(pps(now) * STEP_S + random.random())
        arrived = (
            sum(random.random() >= loss(now) for _ in range(packets)) if loss(now) else packets
        )
        frames = int(arrived * link.get("merged", 1) + random.random())
        sent = sent.plus(Count(packets, packets * size))
        octets = arrived * (size - HEADER) + frames * (HEADER + link.get("tag", 0))
        received = received.plus(Count(frames, octets))
        for _ in range(link.get("bfd", 0)):
            received = received.plus(BFD)
        if step % 4 == 0:
            probes = probes.plus(PROBE)
            if random.random() >= loss(now):
                received = received.plus(PROBE)
                measured.note_probe(0.001, now)
        if now >= count_at:
            counted, count_at = sent, now + lag_s * random.uniform(0.5, 1)
        if now >= show_at:
            shown, show_at = received, now + port_lag_s * random.uniform(0.5, 1)
        if now >= poll_at:
            ask_at = measured.note_sent(counted, probes, now, now)
            poll_at = now + random.uniform(0.75, 1.25)
        elif ask_at is not None and now >= ask_at:
            measured.note_received(shown, port_lag_s, now, now)
            ask_at = None
            if reading := measured.loss(now):
                found.append((now, reading))
    assert len(found) > seconds / 2
    return found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "link",
    [
        {},
        {"size": 74},
        {"lag_s": 1.5},
        {"port_lag_s": 2},
        {"merged": 0.25},
        {"merged": 0.97},
        {"merged": 10, "size": 14_550},
        {"tag": -4, "size": 200},
        {"bfd": 2},
    ],
    ids=str,
)
def test_a_healthy_link_shows_no_loss_however_its_rate_varies(link, seed):
    random = Random(seed)
    assert max(loss.share for _, loss in readings(random, 300, varying(random), **link)) == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("size", [74, 1518])
@pytest.mark.parametrize(("share", "after_s", "within"), [(0.02, 60, 0.01), (0.3, 10, 0.1)])
def test_real_loss_is_read_and_is_over_when_it_ends(share, after_s, within, size, seed):
    found = readings(
        Random(seed), 220, lambda _: 1000, lambda at: share * (9 < at < 150), size=size
    )
    during = [loss.share for at, loss in found if 9 + after_s < at < 150]
    assert during == pytest.approx([share] * len(during), abs=within)
    assert not any(loss.share for at, loss in found if at > 150 + min(60, 3 / share))


@pytest.mark.parametrize("seed", range(8))
def test_a_loss_that_has_ended_is_not_read_again_and_again_as_the_traffic_leaves(seed):
    """With less traffic the sender's count lags by less, which shows more of the old loss."""

    def pps(at):
        return max(100, 500 - 20 * max(0, at - 60))

    found = readings(Random(seed), 90, pps, lambda at: 0.05 * (9 < at < 60))
    assert any(loss.share for _, loss in found)
    assert len({loss.at for _, loss in found if loss.at > 62}) <= 1


@pytest.mark.parametrize("seed", range(8))
def test_a_loss_that_has_fallen_to_half_is_still_read(seed):
    found = readings(Random(seed), 60, lambda _: 500, lambda at: 0.4 if at < 20 else 0.2)
    assert all(at - loss.at < 5 for at, loss in found if at > 20 and loss.share)
    assert found[-1][1].share == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("link", [{"merged": 0.25}, {"merged": 10, "size": 14_550}, {"bfd": 2}])
def test_real_loss_shows_through_offloads_and_other_frames(link):
    found = readings(Random(0), 120, lambda _: 200, lambda _: 0.1, **link)
    assert found[-1][1].share == pytest.approx(0.1, abs=0.03)
