"""The three repairs and a failure between domains in the lab, and many domains in simulation.

Usage: python -m tests.benchmarks.domains lab|size
"""

import json
import re
import sys
import time
from collections import Counter
from itertools import combinations
from random import Random
from statistics import fmean, median

from controller_app.availability.ahw import Ahw
from controller_app.availability.scenarios import YEAR_S
from controller_app.cli.output import print_table
from controller_app.control.domains.border_routes import tabulate
from controller_app.control.domains.summary import plan_inner
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.options import Options
from controller_app.planning.inputs import PlanningInput
from controller_app.planning.wording import Table
from controller_app.routing.domains.aggregate import inside_of
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.settings import Settings
from controller_app.store.cluster.advert_exchange import AdvertExchange
from controller_app.studies.networks import of_domains
from controller_app.studies.simulated_domains import SimulatedDomains
from mininet_topos.emulation import isolation
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report
from tests.lab.test_domains import at_rest, with_repair
from tests.lab.wire import flowing, settle

CUTS, FRAME_BYTES = 8, 1000
#: The repair, the link to fail, and the link and the switch by which frames are sent back.
CASES = {
    "neighbour": ("neighbour", "b2-b3", None),
    "border": ("border", "b2-b3", ("b1-b2", "b2")),
    "domain": ("domain", "b2-b3", ("a2-b1", "b1")),
    "between domains": ("border", "b3-e1", ("a2-b1", "b1")),
}
SIZES = (5, 10), (5, 50), (10, 50), (20, 50), (50, 50)
MOST_FLAT = 500


def frames_sent(lab):
    """By link and sending switch. Counted in bytes, beside which the probes are nothing."""
    sent = {
        i["ifname"]: i["stats64"]["tx"]["bytes"] for i in json.loads(run("ip", "-s", "-j", "link"))
    }
    ends = ((k, *end) for k in lab.spec.topology.links for end in lab.spec.interfaces(k).items())
    return Counter({(link, switch): sent[name] / FRAME_BYTES for link, switch, name in ends})


def hops_and_delay(lab, stream):
    before, mark = frames_sent(lab), stream.mark()
    flowing(stream, 500)
    hops = round(sum((frames_sent(lab) - before).values()) / (stream.mark() - mark))
    times = re.findall(
        r"time=([\d.]+)", lab.host("a1").cmd("ping -c100 -i0.005", lab.host("e3").IP())
    )
    return hops, median(map(float, times)) / 2


def one_failure(lab, stream, link, back, how):
    before, mark = frames_sent(lab), stream.mark()
    how(link)
    flowing(stream, 1500)
    loss, sent_back = stream.loss(mark), (frames_sent(lab) - before)[back]
    found = loss.lost_ms, loss.longest_gap_ms, sent_back, *hops_and_delay(lab, stream)
    lab.failures.restore(link)
    settle(lab)
    flowing(stream, 700)
    at_rest(lab)
    return found


def in_the_lab():
    isolation.enter()
    arguments = ["--stable-after=0.2", "--splits=even", "--paths=1", "--strategy=shortest"]
    with RunningLab(load_spec("domains"), arguments) as lab:
        (lab.folder / "run.yaml").write_text("repair: border")
        for controller in lab.controllers.values():
            controller.arguments.append(f"--config={lab.folder}/run.yaml")
        lab.start_controller()
        stream = lab.stream("a1", "e3", frame_bytes=FRAME_BYTES)
        hops, delay_ms = hops_and_delay(lab, stream)
        rows = [("no failure", "", "", "", "", hops, f"{delay_ms:.2f}")]

        def measure(name, kind, how, times):
            _, link, back = CASES[name]
            found = zip(
                *(one_failure(lab, stream, link, back, how) for _ in range(times)), strict=True
            )
            *counts, delay_ms = map(fmean, found)
            lost, gap, sent_back, hops = (f"{n:.0f}" for n in counts)
            sent_back = sent_back if lab.controller.process else "all along"
            rows.append((name, kind, lost, gap, sent_back, hops, f"{delay_ms:.2f}"))

        for name, (repair, _, _) in CASES.items():
            lab.start_controller()
            with_repair(lab, repair)
            measure(name, "cut", lab.failures.cut, CUTS)
            measure(name, "silent", lab.failures.silence, 3)
            for controller in lab.controllers.values():
                controller.kill()
            measure(name, "cut, controllers dead", lab.failures.cut, CUTS)
        print(f"{lab.description}; means")
    headings = (
        "repair",
        "failure",
        ">lost ms",
        ">longest gap ms",
        ">sent back ms",
        ">hops",
        ">delay ms",
    )
    print_table(Table(headings, rows))
    report([])


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def a_year_of(topology, random):
    """Each link has three outages of an hour."""
    starts = {link: [random.uniform(0, YEAR_S) for _ in range(3)] for link in topology.links}
    return {
        k: Ahw.from_outages([(t, t + 3600) for t in ts], (0, YEAR_S), 10)
        for k, ts in starts.items()
    }


def all_pairs_s(topology, history):
    inputs = PlanningInput(topology, {link: history[link] for link in topology.links})
    pairs = list(combinations(topology.switches, 2))
    return timed(lambda: choose_paths(topology, inputs.model, pairs, Settings()))[1]


def of_size(domains, size):
    random = Random(0)
    topology = of_domains(domains, size, random)
    history = a_year_of(topology, random)
    net = SimulatedDomains(
        topology, [f"{d}s{size - 1}" for d in topology.domains], Options(), history
    )
    members = [domain.member for domain in net.domains.values()]
    published_kb = fmean(
        sum(map(len, AdvertExchange(m.name).updates(None, m.advert, 1).values())) / 1000
        for m in members
    )
    tables = Counter()
    for member in members:
        for (border, _), row in member.border_routes.table.items():
            tables[border] += len(row.routes)
    segments = [p for member in members for p in member.inter_domain.segments.values()]
    tags = Counter(hop.cable for p in segments for path in p.paths for hop in path.hops)
    tags.update(p.entry.port for p in segments if p.entry)

    domain = net.domains["d0"]
    member, links = domain.member, set(domain.named.cable_of)
    states = LinkStates(domain.named, frozenset(), links, set(), set(), set(), set())
    own = {link: history[link] for link in links}
    keys = [(f"{border:x}", to) for border, to in member.border_routes.table]
    abroad_s = timed(lambda: plan_inner("d0", states, own, frozenset(), "border", True))[1]
    abroad_s += timed(lambda: tabulate(member.border_routes.world, keys, Settings()))[1]
    news = member.directory._replace(led=member.directory.led - {"d1"})
    news_s = timed(lambda: domain.step(news, set(), set(), net.now))[1]
    inside_s = all_pairs_s(inside_of(topology, "d0"), history)
    flat_s = all_pairs_s(topology, history) if domains * size <= MOST_FLAT else None
    return (
        f"{domains} x {size}",
        f"{published_kb:.1f}",
        f"{min(tables.values())} to {max(tables.values())}",
        max(tags.values()),
        *(f"{seconds:.2f}" for seconds in (inside_s, abroad_s, news_s)),
        f"{flat_s:.1f}, {flat_s / (inside_s + abroad_s):.0f} x" if flat_s else "",
    )


def by_size():
    headings = "domains", ">published kB", ">routes a border", ">most tags a link"
    times = ">inside s", ">tables s", ">news s", ">one controller s"
    print_table(Table((*headings, *times), [of_size(*size) for size in SIZES]))
    report([])


if __name__ == "__main__":
    {"lab": in_the_lab, "size": by_size}[sys.argv[1]]()
