"""That ten times the lines of a file take about ten times as long to read.

Usage: python -m tests.benchmarks.reading [LINES]. It exits with 1 if a ratio is above `MOST`.
"""

import gc
import json
import logging
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.formats.topology.detect import load_topology

MOST = 15
CABLES = "Label,Device A,Termination A,Device B,Termination B,Status,Length"


def when(n):
    return datetime(2026, 1, 2) + timedelta(seconds=30 * n)


def syslog(n):
    state, port = ("down", "up")[n // 4 % 2], n // 8 % 48
    message = [
        f"7: *{when(n):%b %e %T}: %LINK-3-UPDOWN: Interface Gi0/{port}, changed state to {state}",
        f"kernel: igb 0000:04:00.0 eth{port}: igb: eth{port} NIC Link is {state}",
        "sshd[7]: Accepted publickey for root from 192.0.2.1 port 50022",
        f"acme: port {port} went {state}",
    ][n % 4]
    return f"{when(n):%b %e %T} s{n // 400} {message}"


def prometheus(count):
    def series(n):
        values = [[1_780_000_000 + 60 * at, "2"] for at in range(150) if (at + n) % 3]
        labels = {"__name__": "ifOperStatus", "instance": f"s{n}", "ifName": "e1"}
        return {"metric": labels, "values": values}

    return [json.dumps({"resultType": "matrix", "result": [*map(series, range(count // 100))]})]


def cable(n):
    link, panel, place = n // 3, n // 72, n // 3 % 24
    return [
        f"k,s{link // 8},e{link % 8},x{panel},Front {place},Connected,2 m",
        f"k,x{panel},Rear {place},y{panel},Rear {place},Connected,2 km",
        f"k,y{panel},Front {place},s{link // 8 + 1},u{link % 8},Connected,2 m",
    ][n % 3]


def pairs(count, line):
    return [
        line.format(n=n, a=n // 8, b=n // 8 + 1, p=n % 8 + 1, q=n % 8 + 11) for n in range(count)
    ]


def nodes(count, line):
    return [line.format(n) for n in range(count // 8 + 2)]


#: Each kind's lines, for a count of them.
LOGS = {
    "syslog": lambda count: map(syslog, range(count)),
    "Prometheus, by samples": prometheus,
    "Zabbix": lambda count: [
        "Time,Recovery time,Host,Problem",
        *(
            f"{when(n)},{when(n + 1)},s{n // 99},Interface e{n % 9}(): Link down"
            for n in range(count)
        ),
    ],
}
TOPOLOGIES = {
    "NetBox, through panels": lambda count: [CABLES, *map(cable, range(count))],
    "containerlab": lambda count: [
        *("topology:", " nodes:", *nodes(count, "  s{}: {{kind: linux}}"), " links:"),
        *pairs(count, "  - endpoints: [s{a}:e{p}, s{b}:e{q}]"),
    ],
    "SNDlib": lambda count: [
        *("NODES (", *nodes(count, "s{} ( 1.5 2 )"), ")", "LINKS ("),
        *(*pairs(count, "k{n} ( s{a} s{b} ) 10 0 0 0 ( )"), ")"),
    ],
    "Mininet": lambda count: pairs(count, "s{a}-eth{p}<->s{b}-eth{q} (OK OK)"),
    "edge list": lambda count: pairs(count, "s{a} s{b} 2"),
}


def seconds(kind, count, file):
    file.write_text("\n".join((LOGS | TOPOLOGIES)[kind](count)))
    runs = []
    for _ in range(3):
        gc.collect()
        start = time.process_time()
        read_log(file, None, LogFormat()) if kind in LOGS else load_topology(file)
        runs.append(time.process_time() - start)
    return min(runs)


def main(lines="6000"):
    logging.disable(logging.WARNING)
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for kind in LOGS | TOPOLOGIES:
            few, many = (seconds(kind, n * int(lines), Path(folder, "input")) for n in (1, 10))
            ratios.append(many / few)
            print(f"{kind:24} {few:6.2f} s {many:6.2f} s  {ratios[-1]:4.1f} times", flush=True)
    return max(ratios) > MOST


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
