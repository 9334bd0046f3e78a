"""One run: its timeline from a seed, its verdict, and shrinking one that fails."""

import logging
import re
import traceback
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

from tests.races.checks import Checks, get
from tests.races.world import World
from tests.simulation.machine import Imaginary

#: Events begin within this time. Once they are over, all must be right within the next.
EVENTS_S, RECOVERY_S = 10.0, 100.0
#: Nothing may change then for longer than the slowest probe and audit, or for a minute.
QUIET_S, LONG_QUIET_S = 6.0, 60.0


class Setup(NamedTuple):
    switches: int
    chords: int
    hosts: int
    layers: int
    standby: bool = False
    domains: int = 1
    reroute: str = "crankback"
    vlans: bool = False


class Timeline(NamedTuple):
    seed: int
    setup: Setup
    #: Each is a time, the name of a method of `World`, and its arguments.
    events: list

    def __str__(self):
        events = "".join(f"    {event!r},\n" for event in self.events).replace("'", '"')
        return f"Timeline({self.seed}, {self.setup}, [\n{events}])"


class Verdict(NamedTuple):
    fault: str | None
    simulated_s: float
    end_state: dict | None

    @property
    def kind(self):
        """The fault without its places and times."""
        return self.fault and re.sub(r"[\d.]+", "", self.fault.splitlines()[-1])[:40]


def timeline_of(seed):
    """Each run has only a few kinds of event, so that those meet each other often.

    Some runs have only a few events, since each one excuses a loss of its own.
    """
    random = Random(seed)
    if (domains := random.choices([1, 2, 4], [80, 12, 8])[0]) == 4:
        return _transit_timeline(seed, random)
    switches = random.randint(4, 8)
    setup = Setup(
        switches,
        chords=random.randint(1, 4),
        hosts=random.randint(2, 4),
        layers=random.choice([0, 2, 8]),
        standby=random.random() < 0.25,
        domains=domains,
    )
    kinds, few = _kinds(random, setup), random.random() < 0.2
    names = [name for name in kinds if "etcd" not in name]
    names = random.sample(names, random.randint(2, 3 if few else 8))
    if setup.standby or domains > 1:
        names += [random.choice([name for name in kinds if "etcd" in name] + ["pause", "kill"])]
        names += [random.choice(["drain", "reserve"]), "undo"]
    events = []
    for _ in range(random.randint(2, 5) if few else random.randint(6, 18)):
        name = random.choice(names)
        at_s, arguments = _time(random, events), _draw(kinds[name])
        events.append((round(at_s, 2), name, *arguments))
    if setup.layers and random.random() < 0.25:
        setup = setup._replace(reroute="local")
    if not setup.standby and random.random() < 0.15:
        events.append((round(_time(random, events), 2), "lose_state", *_draw(kinds["lock_store"])))
    if random.random() < 0.25:
        setup = setup._replace(vlans=True)
        events.append((round(_time(random, events), 2), "change_vlans", random.choice([1, 30])))
    return Timeline(seed, setup, sorted(events))


def _draw(kind):
    return [draw() for draw in kind]


def _transit_timeline(seed, random):
    """Four domains, so that frames pass through one. Something fails while etcd is away."""
    setup = Setup(8, chords=1, hosts=4, layers=random.choice([0, 2]), domains=4)
    kinds, at_s = _kinds(random, setup), round(random.uniform(0, 4), 2)
    name = random.choice(["reboot", random.choice([*kinds])])
    failure = round(at_s + random.expovariate(1), 2), name, *_draw(kinds[name])
    return Timeline(seed, setup, [(at_s, "restart_etcd", random.random() < 0.8, 8.0), failure])


def _time(random, events):
    """Races are at the start, and soon after another event has begun or ended."""
    if events and random.random() < 0.4:
        began_s, *_, last = random.choice(events)
        lasts_s = last if isinstance(last, float) else 0
        return min(began_s + random.choice([0, lasts_s]), EVENTS_S) + random.expovariate(2)
    return random.choice([0, *[random.uniform(0, EVENTS_S)] * 4, random.uniform(0, 1.5)])


def _kinds(random, setup):
    switch, number = partial(random.randint, 1, setup.switches), partial(random.randrange, 12)

    def up_to(most):
        return lambda: round(random.uniform(0, 1) ** 1.5 * most, 2)

    def one_of(*values):
        return partial(random.choice, values)

    a_while, either = up_to(8), one_of(False, True)
    kinds = {
        "lag": (switch, up_to(3), up_to(3), a_while),
        "stall": (switch, a_while),
        "disconnect": (switch, a_while),
        "refuse": (switch, up_to(4)),
        "fill": (switch, one_of(0, 5, 40), up_to(4)),
        "reboot": (switch, either, a_while),
        "line_card": (switch, up_to(3)),
        "spare_port": (switch, up_to(0.5)),
        "cut": (number, a_while),
        "flap": (number, one_of(2, 8)),
        "silence": (number, one_of(1, 2), a_while),
        "lose_lldp": (number, up_to(2)),
        "rewire": (number, switch),
        "bridge": (switch, switch),
        "move": (number, switch),
        "crowd": (switch, one_of(10, 10, 100)),
        "babble": (switch, up_to(2)),
        "pause": (switch, up_to(14)),
        "starve": (switch, a_while),
        "kill": (switch, partial(random.randrange, 300), up_to(4)),
        "lock_store": (switch, up_to(4)),
        "set_clock": (one_of(-3600, 3600, 30, -30), a_while),
        "slow_planner": (switch, up_to(4), a_while),
        "kill_planner": (switch, up_to(3)),
        "pause_etcd": (one_of(1.5, 5.0),),
        "fill_etcd": (a_while,),
        "restart_etcd": (either, a_while),
        "drain": (switch,),
        "reserve": (number, number),
        "undo": (number,),
        "forget": (switch,),
        "reload": (one_of(1, 2, 3),),
    }
    if setup.domains > 1:
        del kinds["set_clock"]  # their clocks must agree
    return kinds


def run(timeline, log=None):
    """`log` is called with each line of the controllers' logs."""
    with TemporaryDirectory() as folder:
        world = World(timeline.seed, timeline.setup, Path(folder))
        scheduler, faults, done = world.scheduler, world.network.faults, []
        ours, handler = logging.getLogger("controller_app"), _Errors(world, log)
        before = ours.level, ours.propagate
        ours.addHandler(handler)
        ours.setLevel(logging.INFO if log else logging.ERROR)
        ours.propagate = False
        with Imaginary(scheduler, world.system_clock, timeline.seed):
            scheduler.spawn(lambda: done.append(_play(world, timeline)))
            try:
                while not (faults or done):
                    scheduler.run(0.05)
            except Exception:
                world.network.fault(traceback.format_exc())
            verdict = Verdict(next(iter(faults), None), scheduler.now, next(iter(done), None))
            for machine in world.machines:
                machine.close()
            world.process.end_threads()
        ours.removeHandler(handler)
        ours.setLevel(before[0])
        ours.propagate = before[1]
        return verdict


def _play(world, timeline):
    checks, scheduler, left = Checks(world), world.scheduler, [*timeline.events]

    def happen(event):
        world.sleep(event[0])
        world.happen(*event[1:])
        left.remove(event)

    for event in timeline.events:
        scheduler.spawn(happen, event)
    world.begin()
    for domain in world.domains:
        scheduler.spawn(checks.watch, domain)
    while left or scheduler.now < 2:
        world.sleep(0.1)
    deadline = scheduler.now + RECOVERY_S
    quiet_s = QUIET_S if timeline.seed % 20 else LONG_QUIET_S
    while scheduler.now < deadline:
        if not (difference := next(checks.differences(), None)):
            right_at, difference = scheduler.now, "the rules go on changing"
            world.sleep(quiet_s)
            if checks.rules_changed_at <= right_at and not next(checks.differences(), None):
                return end_state(partial(get, world.leader(world.domains[0])))
        world.sleep(0.5)
    return world.network.fault(difference)


def end_state(get):
    """What a controller says of its network, without the times and the choices among equals."""
    status, links = get("status"), get("links")["links"]
    return {
        "status": [status[key] for key in ("converged", "safety_net", "problems")],
        "links": {(*k["ends"], *k["ports"], k["state"], k["outages"]) for k in links},
        "hosts": {(host["switch"], host["port"]) for host in get("hosts")["hosts"]},
        "drains": {drain["name"] for drain in get("drains")["drains"]},
        "pairs": {(p["source"], p["target"], p["protected"]) for p in get("paths")["pairs"]},
    }


class _Errors(logging.Handler):
    """An exception that the daemon catches and logs is a fault too."""

    def __init__(self, world, log):
        super().__init__()
        self._world, self._log = world, log

    def emit(self, record):
        if self._log:
            self._log(f"{self._world.scheduler.now:7.3f} {record.getMessage()}")
        if record.exc_info:
            self._world.network.fault(self.format(record))


def shrink(timeline, verdict):
    """Leaves out one event after another, while the same kind of fault stays."""
    at = len(timeline.events)
    while at:
        at -= 1
        shorter = timeline._replace(events=timeline.events[:at] + timeline.events[at + 1 :])
        if (found := run(shorter)).kind == verdict.kind:
            timeline, verdict, at = shorter, found, min(at + 1, len(shorter.events))
    return timeline, verdict
