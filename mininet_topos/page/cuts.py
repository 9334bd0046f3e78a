"""What a cut costs a stream: the packets that it loses, and the hops that the others then take."""

import time
from collections import Counter
from dataclasses import asdict

from controller_app.routing.reports import Json
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import Stream
from mininet_topos.page.rates import least_pps

#: A cut is watched for so long, and the hops are counted in this last part of that.
CUT_S, COUNT_S = 2.0, 0.5
#: A cut is survived if less than this share of the packets is lost in that last part.
SURVIVED_BELOW = 0.25
#: No detour passes a port so often. One that sends more for each packet has other traffic.
MOST_PASSES = 16
#: A slower stream's packets cannot be told from probes.
LEAST_RATE_PPS = 200


def measure_cut(lab: RunningLab, stream: Stream, start: int) -> Json:
    """Of the cut that was just made, at this mark of the stream.

    It ends early if something else is cut or restored. `survived` and `hops` are then None.
    """
    faults = lab.failures.faults

    def lasts(seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while lab.failures.faults is faults and time.monotonic() < deadline:
            time.sleep(0.01)
        return lab.failures.faults is faults

    lasts(CUT_S - COUNT_S)
    before, late = lab.frames_sent(), stream.mark()
    is_whole = lasts(COUNT_S)
    after, end = lab.frames_sent(), stream.mark()
    loss, at_last = stream.loss(start, end), stream.loss(late, end, late_s=CUT_S)
    survived = at_last.lost < SURVIVED_BELOW * at_last.sent
    spec, frames_at = lab.spec, Counter(after) - Counter(before)
    # The last port's count is of the same moment as the others', however far the switches lag.
    is_counted = survived and stream.target in spec.attachments
    packets = frames_at[spec.edge_interface(stream.target)] if is_counted else end - late
    passes = [
        frames_at[at] / max(1, packets)
        for link in spec.topology.links
        for at in spec.interfaces(link).values()
        if frames_at[at] > COUNT_S * least_pps(spec, link)
    ]
    is_alone = sum(s.running for s in lab.streams) == 1 and max(passes, default=0) < MOST_PASSES
    can_count = is_whole and is_alone and stream.rate_pps >= LEAST_RATE_PPS
    return {
        "survived": survived if is_whole else None,
        "hops": _hops(passes, stream.flows) if can_count else None,
        **asdict(loss),
    }


def _hops(passes: list[float], flows: int) -> int:
    """The mean over the flows. Rounding at each port leaves out the probes among the packets."""
    parts = min(flows, 8)
    return round(sum(round(parts * each) for each in passes) / parts)
