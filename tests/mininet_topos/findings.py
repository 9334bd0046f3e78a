"""What drills and soaks might have found, made up without a lab."""

from controller_app.availability.intervals import merge
from mininet_topos.drill.comparison import Comparison, Subject
from mininet_topos.drill.results import Result, StreamResult
from mininet_topos.drill.soak_results import GroupResult, PartResult, SoakResult
from mininet_topos.emulation.traffic import Gap

PAIR = "h1", "h2"


def run(name, lost_ms, repair_ms=0, reason=None, **more):
    gaps = [Gap(2, lost_ms), *[Gap(lost_ms + 600, repair_ms)] * bool(repair_ms)]
    stream = StreamResult(*PAIR, lost_ms, repair_ms, gaps, 0, 0, 3, None, 2, 4, 0.417, 1.43)
    verdict, more = "failed" if reason else "passed", {"repaired_at_ms": lost_ms + 500} | more
    return Result(tuple(name.split("+")), verdict, reason, 2, 1600, [stream], **more)


def never_returned(name, **more):
    reason = "no traffic within 10 s for h1 <> h2"
    return run(name, 12_093, reason=reason, stranded=[PAIR], **more)


def disconnecting(name):
    return Result((name,), "passed", None, 2, disconnected=[PAIR])


def compared(runs, planned=(), repeats=1, unreachable=(), **others):
    """`planned` names further cases, which were not run."""
    subjects = []
    for name, own in {"Fatewise": runs, **others}.items():
        subjects.append(Subject(name, unreachable={*unreachable}))
        for each in own:
            subjects[-1].add(each)
    cases = [*subjects[0].runs, *((name,) for name in planned)]
    return Comparison(cases, subjects, repeats, 1000, 1.0)


def soaked(schedule, measured=0.826, **more):
    parts = [
        PartResult(part, sorted(schedule.spec.links_of(part)), merge(outages))
        for part, outages in schedule.outages.items()
        if outages
    ]
    found = {
        "length_s": schedule.length_s,
        "parts": parts,
        "arrived": {PAIR: measured},
        "rate_pps": 100,
        "forecast": 0.99,
        "connected": 0.977,
        "groups": [GroupResult(name, sorted(k), 3, None) for name, k in schedule.hidden.items()],
    }
    return SoakResult(**found | more)
