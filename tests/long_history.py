"""A history of many outages, for the tests and for the benchmark of stalls."""

from random import Random

from controller_app.availability.timeline import Cause, Span, State


def timelines(cables, outages, until, period_s=300 * 86400):
    """So many outages in all, at random, on these links."""
    random, found = Random(0), {}
    for cable in cables:
        count, spans, up_since = outages // len(cables), [], until - period_s
        step_s = period_s / count
        for number in range(count):
            down = round(until - period_s + (number + random.uniform(0.1, 0.8)) * step_s, 3)
            up = round(down + random.uniform(0.001, 0.02) * step_s, 3)
            spans += Span(State.UP, up_since, down), Span(State.DOWN, down, up, Cause.PORT)
            up_since = up
        found[cable] = (*spans, Span(State.UP, up_since, until))
    return found
