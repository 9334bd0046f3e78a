"""Splits on shaped links.

Usage: python -m tests.benchmarks.splits [--separate-switches] [FOLDER_FOR_PLOTS]
"""

import sys
import time
from contextlib import suppress
from itertools import pairwise, permutations
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import udp_socket
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report

PHASE_S = 45
#: The two links' rates in each phase, and the traffic, which is 80% of their sum.
RATES_MBPS, TRAFFIC_MBPS = ((4, 16), (14, 6)), 16
UPLINKS_MBPS, PAIR_MBPS, SHARED_S = {"isp1": 7, "isp2": 3}, 2.7, 70
#: The short path's rate, and the traffic that comes on top of a light load in the second phase.
NARROW_MBPS, LIGHT_MBPS, HEAVY_MBPS = 6, 2, 12


def record(lab, streams, seconds):
    """For each second: the share of all packets lost, and each direction's first weight."""
    marks, weights, started = [[s.mark() for s in streams]], [], time.monotonic()
    for second in range(1, seconds + 1):
        time.sleep(max(0, started + second - time.monotonic()))
        marks.append([stream.mark() for stream in streams])
        pairs = lab.controller.get("paths")["pairs"]
        weights.append([min(p["paths"], key=lambda path: path["links"])["weight"] for p in pairs])

    def lost(starts, ends):
        losses = [s.loss(*both) for s, *both in zip(streams, starts, ends, strict=True)]
        return sum(loss.lost for loss in losses) / sum(loss.sent for loss in losses)

    return [lost(*both) for both in pairwise(marks)], weights


def unequal_paths(splits, separate):
    with RunningLab(load_spec("ring,2"), [f"--splits={splits}"], separate=separate) as lab:
        lab.start_controller()
        losses, weights, streams = [], [], []
        for rates in RATES_MBPS:
            for link, rate in zip(("s1-s2", "s2-s1"), rates, strict=True):
                lab.failures.shape(link, rate)
            streams = streams or [lab.load("h1", "h2", TRAFFIC_MBPS, flows=1024)]
            lost, weighed = record(lab, streams, PHASE_S)
            losses, weights = losses + lost, weights + [each[:1] for each in weighed]
        return losses, weights


def shared_uplinks(splits, separate):
    with RunningLab(load_spec("multihomed,4,2"), [f"--splits={splits}"], separate=separate) as lab:
        lab.start_controller()
        for provider, rate in UPLINKS_MBPS.items():
            lab.failures.shape(provider, rate)
        streams = [lab.load(*pair, PAIR_MBPS) for pair in permutations(lab.spec.hosts, 2)]
        return record(lab, streams, SHARED_S)


def short_and_long(splits, separate):
    """For a light load, a heavy one and a light one: losses, the short path's shares, and delay."""
    with RunningLab(load_spec("ring,3"), [f"--splits={splits}"], separate=separate) as lab:
        lab.start_controller()
        lab.failures.shape("s1-s2", NARROW_MBPS)
        light, phases = lab.load("h1", "h2", LIGHT_MBPS, flows=1024), []
        for more_mbps in (0, HEAVY_MBPS, 0):
            more = [lab.load("h1", "h2", more_mbps, flows=1024)] if more_mbps else []
            losses, weights = record(lab, [light, *more], PHASE_S)
            phases.append((losses, [each[0] for each in weights], one_way_ms(lab)))
            for stream in more:
                stream.stop()
        return phases


def one_way_ms(lab, flows=200):
    """The mean over the flows from h1 to h2 that get a packet through."""
    with udp_socket(lab.host("h2")) as receiver:
        receiver.bind((lab.host("h2").IP(), 0))
        receiver.settimeout(0.3)
        delays_s = []
        for _ in range(flows):
            with udp_socket(lab.host("h1")) as sender, suppress(TimeoutError):
                sent_at = time.monotonic()
                sender.sendto(b"", receiver.getsockname())
                receiver.recv(1)
                delays_s.append(time.monotonic() - sent_at)
    return 1000 * fmean(delays_s)


def short_and_long_rows(separate):
    for splits in ("even", "mrc"):
        phases = short_and_long(splits, separate)
        for load, (losses, shares, ms) in zip(
            ("light", "heavy", "light again"), phases, strict=True
        ):
            still_s = max((s for s, (a, b) in enumerate(pairwise(shares), 2) if a != b), default=0)
            measured = (
                f"{shares[-1]:.0%} on the short path after {still_s} s, "
                f"loses {fmean(losses[-15:]):.1%}, takes {ms:.1f} ms"
            )
            if splits == "even":
                verdict = "", None
            elif load == "heavy":
                verdict = f"below 1% in 30 s ({settled_s(losses)} s)", settled_s(losses) <= 30
            else:
                verdict = "all on the short path", shares[-1] == 1
            yield f"Short and long, {splits}, {load}", measured, *verdict


def settled_s(losses):
    """From when every second's loss is below 1%."""
    return max((second for second, lost in enumerate(losses, 1) if lost >= 0.01), default=0)


def movement(weights):
    """The share of a direction's traffic that changes path in a second."""
    return fmean(abs(a - b) for both in pairwise(weights) for a, b in zip(*both, strict=True))


def plot(runs, weight_label, file):
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots(2, len(runs), sharex=True, sharey="row")
    for (splits, (losses, weights)), (above, below) in zip(runs.items(), axes.T, strict=True):
        above.plot(range(1, len(losses) + 1), [100 * lost for lost in losses], color="firebrick")
        below.plot(range(1, len(weights) + 1), weights, linewidth=1)
        above.set_title(f"--splits {splits}")
        below.set(xlabel="seconds", ylim=(-0.03, 1.03))
    axes[0, 0].set_ylabel("loss, %")
    axes[1, 0].set_ylabel(weight_label)
    figure.savefig(file, dpi=90)


def main(folder, separate):
    isolation.enter()
    two = {splits: unequal_paths(splits, separate) for splits in ("even", "mrc")}
    many = {splits: shared_uplinks(splits, separate) for splits in ("greedy", "mrc")}
    plot(two, "share on link 1", folder / "unequal-paths.png")
    plot(many, "each pair's share on isp1", folder / "shared-uplinks.png")

    even = fmean(two["even"][0][:PHASE_S])
    rows = [("Unequal paths: even loses", f"{even:.1%}", "over 20%", even > 0.2)]
    for phase, name in enumerate(("from the start", "after the rates change")):
        seconds = settled_s(two["mrc"][0][phase * PHASE_S :][:PHASE_S])
        rows.append((f"mrc is below 1% {name}", f"after {seconds} s", "30 s", seconds <= 30))
    moved = {splits: movement(weights[-30:]) for splits, (_, weights) in many.items()}
    for splits, (losses, _) in many.items():
        measured = f"loses {fmean(losses[-30:]):.2%}, moves {moved[splits]:.2%} a second"
        settles = moved["mrc"] < moved["greedy"] / 10 if splits == "mrc" else None
        target = "a tenth of greedy's moves" * (splits == "mrc")
        rows.append((f"Shared uplinks, last 30 s: {splits}", measured, target, settles))
    report([*rows, *short_and_long_rows(separate)])


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--separate-switches"]
    main(Path(*folders), "--separate-switches" in sys.argv)
