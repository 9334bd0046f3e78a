"""A system clock that has jumped: between two runs, or during one."""

import logging
from dataclasses import replace

from controller_app.availability.intervals import complement, merge
from controller_app.availability.scenarios import DAY_S
from controller_app.control.state.event_log import EventLog
from controller_app.control.state.snapshot import Snapshot
from controller_app.daemon.problems import Problems
from controller_app.formats.outages.writer import iso_time
from controller_app.openflow import clock
from controller_app.planning.wording import duration

#: A smaller difference is drift, or a correction by NTP.
SLACK_S = 60.0
#: So long between two runs is more likely a wrong clock than a long stop.
JUMP_S = 90 * DAY_S

log = logging.getLogger(__name__)


def carry_on_from(stored: Snapshot, problems: Problems) -> Snapshot:
    """The snapshot to start from. The clock is set never to run back into its history."""
    now = clock.now()
    if stored.timelines and now - stored.alive_at > JUMP_S:
        problems.set(
            "away",
            f"the clock says that {duration(now - stored.alive_at)} have passed since the last "
            "run. No history is deleted for that. If the clock is wrong, set it and restart.",
            until=now + DAY_S,
        )
    if stored.alive_at - now > DAY_S:
        stored = _with_jump_undone(stored, now)
    clock.start_after(max(stored.alive_at, stored.restored_at))
    return stored


def clock_problem() -> str | None:
    if abs(ahead_s := clock.system_ahead_s()) < SLACK_S:
        return None
    return (
        f"the system's clock is {duration(abs(ahead_s))} {'ahead of' if ahead_s > 0 else 'behind'} "
        f"the history's, which goes on without a jump. If the system's is right, "
        + ("restart." if ahead_s > 0 else "stop the controller for that long.")
    )


def _with_jump_undone(stored: Snapshot, now: float) -> Snapshot:
    """Move back what was recorded while the clock was far ahead, if it fits into the jump."""
    known = merge((s.start, s.end) for spans in stored.timelines.values() for s in spans)
    gaps = complement(known, (known[0][0], stored.alive_at)) if known else ()
    jumps = [(start, end) for start, end in gaps if end - start > JUMP_S and start < now < end]
    if not jumps:
        return stored
    (since, until), shift_s = jumps[0], stored.alive_at - now
    if until - shift_s < since:
        return stored

    def moved(time: float) -> float:
        return time - shift_s if time >= until else time

    log.warning("the clock was ahead, so the history since %s is moved back", iso_time(until))
    return replace(
        stored,
        timelines={
            cable: tuple(s._replace(start=moved(s.start), end=moved(s.end)) for s in spans)
            for cable, spans in stored.timelines.items()
        },
        forgotten_risks={cables: moved(at) for cables, at in stored.forgotten_risks.items()},
        events=EventLog().extended(e._replace(at=moved(e.at)) for e in stored.events.in_order()),
        restored_at=moved(stored.restored_at),
        alive_at=now,
    )
