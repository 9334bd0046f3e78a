"""The traffic on a simulated network's links, and what the switches count of it."""

from collections import Counter, defaultdict
from math import inf
from random import Random

from controller_app.control.monitor.loss_estimate import Count
from controller_app.pipeline.slots import even_slots


class Wires:
    """Traffic as a fluid. Everything is by the port that sends, and in packets a second.

    Each switch brings the counters of its flows and groups up to date in its own time.
    """

    def __init__(self):
        self.demands, self.capacities, self.losses = {}, {}, {}
        self.frame_bytes, self.counts_every_s = 125, 0.5
        #: How long a port's queue can be, and how long each is.
        self.buffer_s, self.queues_s = 0.0, Counter()
        #: The share of all traffic that was lost in the last tick.
        self.lost = 0.0
        #: The switches in which all traffic ends, and how many packets a path's flow sees as one.
        self.sinks, self.merged = set(), 1
        self._on_paths, self._delivered, self._left = Counter(), Counter(), defaultdict(Count)
        self._offered, self._arrived, self._loads = Counter(), Counter(), Counter()
        self._frames, self._octets = Counter(), Counter()
        self._now, self._counted, self._counted_at = 0, {}, {}
        self._random, self._lags = Random(0), Random(1)

    def sent(self, port):
        return self._count(self._counted.get(port, 0))

    def received(self, port):
        return self._count(self._arrived[port]).plus(Count(self._frames[port], self._octets[port]))

    def routed(self, ingress, egress):
        return self.sent((ingress, "to", egress))

    def on_path(self, port, tag):
        packets, octets = self._count(self._on_paths[port, tag])
        return Count(packets // self.merged, octets)

    def left(self, port):
        return self._count(self._delivered[port]).plus(self._left[port])

    def count_leaving(self, port, frame):
        self._left[port] = self._left[port].plus(Count(1, len(frame)))

    def loses_frame(self, port):
        return bool(self.losses or self.capacities) and self._random.random() >= self._passes(port)

    def count_frame(self, port, frame):
        """A single one has come in at the port."""
        self._frames[port] += 1
        self._octets[port] += len(frame)

    def _count(self, packets):
        return Count(int(packets), int(packets) * self.frame_bytes)

    def _update_counters(self, seconds):
        self._now += seconds
        for dpid in {key[0] for key in self._offered}:
            if self._now >= self._counted_at.get(dpid, 0):
                self._counted_at[dpid] = self._now + self.counts_every_s * self._lags.uniform(
                    0.8, 1
                )
                self._counted |= {key: n for key, n in self._offered.items() if key[0] == dpid}

    def carry_traffic(self, fabric, seconds):
        if not self.demands:
            return
        loads, delivered = Counter(), 0
        host_port = {port.dpid: port for port in sorted(fabric.host_ports)}
        for (ingress, egress), demand in self.demands.items():
            working, _ = fabric.path_sets.get(
                (min(ingress, egress), max(ingress, egress)), ((), ())
            )
            slots = fabric.splits.get((ingress, egress), even_slots(len(working) or 1))
            self._offered[ingress, "to", egress] += demand * seconds
            self._arrived[host_port.get(ingress)] += demand * seconds
            for at, (tag, hops) in enumerate(working):
                rate = demand * slots.count(at) / len(slots)
                for near, far in hops if ingress < egress else [h[::-1] for h in hops[::-1]]:
                    loads[near] += rate
                    self._offered[near] += rate * seconds
                    rate *= self._passes(near)
                    self._arrived[far] += rate * seconds
                    rate *= far.dpid not in self.sinks
                    self._on_paths[far, tag] += rate * seconds
                self._delivered[host_port.get(egress)] += rate * seconds
                delivered += rate
        self._loads = loads
        for port, capacity in self.capacities.items():
            grown_s = self.queues_s[port] + seconds * (loads[port] / capacity - 1)
            self.queues_s[port] = min(self.buffer_s, max(0.0, grown_s))
        self._update_counters(seconds)
        self.lost = 1 - delivered / sum(self.demands.values())

    def _passes(self, port):
        fits = min(1, self.capacities.get(port, inf) / (self._loads[port] or 1))
        fits = fits if self.queues_s[port] >= self.buffer_s else 1
        return fits * (1 - self.losses.get(port, 0))
