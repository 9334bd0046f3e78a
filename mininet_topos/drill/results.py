"""What a drill found, and how that is put in words, JSON and JUnit XML."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from statistics import fmean
from xml.etree import ElementTree

from controller_app.errors import printable, some
from controller_app.planning.wording import Json, Table, counted, figure
from controller_app.routing.paths import Pair
from mininet_topos.drill.cases import AND, Parts
from mininet_topos.emulation.traffic import Gap

#: The worst first.
VERDICTS = ("failed", "passed", "idle", NOT_RUN := "not run")
IDLE = "no pair's traffic crosses it"
#: The usual resolution. A coarser one is pointed out.
FINE_MS = 1.0


@dataclass(frozen=True)
class StreamResult:
    """What one stream lost. Its times count from the failure."""

    source: str
    target: str
    lost_ms: float
    repair_lost_ms: float
    gaps: list[Gap]
    duplicated: int
    unsent: int
    #: The packets that a later one overtook. For TCP, how often its sender noticed that.
    reordered: int = 0
    #: For TCP alone, in segments.
    retransmitted: int | None = None
    #: The links between switches on its way, and on its longest during the failure.
    hops_before: int | None = None
    hops_during: int | None = None
    #: One way, on those ways.
    delay_before_ms: float | None = None
    delay_during_ms: float | None = None


@dataclass
class Result:
    """One failure and its repair."""

    parts: Parts
    verdict: str = "idle"
    #: Why it did not pass.
    reason: str | None = IDLE
    #: The pairs of hosts, each way counted, whose traffic crossed the parts.
    crossing_pairs: int = 0
    #: The packets that the parts' counters gained in the check just before the failure.
    crossing_packets: int = 0
    streams: list[StreamResult] = field(default_factory=list)
    #: Pairs that the failure leaves no way, and pairs that had a way and were lost all the same.
    disconnected: list[Pair] = field(default_factory=list)
    stranded: list[Pair] = field(default_factory=list)
    #: The frames that left their VLAN during the failure, in words.
    leaks: list[str] = field(default_factory=list)
    repaired_at_ms: float = 0.0
    took_s: float = 0.0
    #: Runs this case alone.
    command: str = ""

    @property
    def name(self) -> str:
        return AND.join(self.parts)

    @property
    def lost_ms(self) -> float:
        return max((stream.lost_ms for stream in self.streams), default=0)

    @property
    def repair_lost_ms(self) -> float:
        return max((stream.repair_lost_ms for stream in self.streams), default=0)

    @property
    def longest_gap_ms(self) -> float:
        return max((gap.length_ms for stream in self.streams for gap in stream.gaps), default=0)

    @property
    def reordered(self) -> int:
        return sum(stream.reordered for stream in self.streams)

    @property
    def retransmitted(self) -> int | None:
        counts = [s.retransmitted for s in self.streams if s.retransmitted is not None]
        return sum(counts) if counts else None

    def as_json(self) -> Json:
        figures = {
            key: getattr(self, key) for key in ("lost_ms", "repair_lost_ms", "longest_gap_ms")
        }
        return {"parts": self.parts, "verdict": self.verdict, **figures, **asdict(self)}


def shown_ms(ms: float, resolution_ms: float) -> str:
    """No loss that could be seen is not none, where the stream is slow."""
    return f"<{figure(resolution_ms)}" if not ms and resolution_ms > FINE_MS else figure(ms)


def _change(before: str, during: str, results: Sequence[Result]) -> str:
    """The means over the streams that have both."""
    pairs = ((getattr(s, before), getattr(s, during)) for r in results for s in r.streams)
    means = map(fmean, zip(*(pair for pair in pairs if None not in pair), strict=True))
    return " > ".join(f"{mean:.3g}" if mean < 100 else f"{mean:.0f}" for mean in means) or "-"


def _total(key: str, results: Sequence[Result]) -> str:
    counts = [n for r in results if r.streams and (n := getattr(r, key)) is not None]
    return f"{sum(counts):,}" if counts else "-"


#: What applications feel besides loss, over some results. ">" leads from before to during.
FELT: dict[str, Callable[[Sequence[Result]], str]] = {
    "hops": partial(_change, "hops_before", "hops_during"),
    "delay ms": partial(_change, "delay_before_ms", "delay_during_ms"),
    "reordered": partial(_total, "reordered"),
    "retransmitted": partial(_total, "retransmitted"),
}


def verdict_of(results: Sequence[Result]) -> str:
    return min((result.verdict for result in results), key=VERDICTS.index, default="idle")


def summary(results: Sequence[Result], resolution_ms: float = FINE_MS) -> str:
    counts = Counter(result.verdict for result in results)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    text = f"{verdict_of(results).capitalize()}: of {counted(len(results), 'case')}, {tally}."
    if measured := [result for result in results if result.streams]:
        worst = max(measured, key=lambda result: result.lost_ms)
        cost = shown_ms(worst.lost_ms, resolution_ms)
        text += f" The worst failure, {worst.name}, cost {cost} ms of traffic."
    if resolution_ms > FINE_MS:
        text += f" Nothing shorter than {figure(resolution_ms)} ms can be seen here."
    if any(stream.unsent for result in results for stream in result.streams):
        text += " This machine could not keep up at times, so some loss may be its own."
    return text


def remarks(results: Sequence[Result]) -> Iterator[str]:
    """The lines that follow the table."""
    if apart := [result for result in results if result.disconnected]:
        yield "\nThese leave some pairs no way at all, so that their loss is expected:"
        yield from (f"  {result.name}: {listed(result.disconnected)}" for result in apart)
    untimed = (r for r in results if r.verdict == "passed" and not (r.streams or r.disconnected))
    if legs := [result.name for result in untimed]:
        yield f"\nThese end only the flows of a host's address on that link: {some(legs)}"
    if failed := [result for result in results if result.verdict == "failed"]:
        yield "\nTo repeat each that failed:"
        yield from (f"  {result.command}" for result in failed)


def table(results: Sequence[Result], resolution_ms: float = FINE_MS) -> Table:
    felt = {name: text for name, text in FELT.items() if text(results) != "-"}

    def row(result: Result) -> tuple[object, ...]:
        times = result.lost_ms, result.longest_gap_ms, result.repair_lost_ms
        shown = (shown_ms(ms, resolution_ms) if result.streams else "-" for ms in times)
        counts = result.crossing_pairs, len(result.disconnected)
        return (
            result.name,
            result.verdict,
            *shown,
            *counts,
            *(text([result]) for text in felt.values()),
            result.reason or "",
        )

    times = ">lost ms", ">longest gap ms", ">repair lost ms"
    headings = (
        "failure",
        "verdict",
        *times,
        ">pairs crossing",
        ">disconnected",
        *(f">{name}" for name in felt),
        "",
    )
    return Table(headings, [*map(row, results)])


def listed(pairs: Sequence[Pair]) -> str:
    return some([f"{one} <> {other}" for one, other in pairs], most=3)


def junit(suite: str, results: Sequence[Result]) -> str:
    counts = Counter(result.verdict for result in results)
    totals = {"tests": len(results), "failures": counts["failed"], "skipped": counts["idle"]}
    attributes = {key: str(count) for key, count in totals.items()} | {"errors": "0"}
    # Jenkins's schema has `skipped` only for a single suite.
    root = ElementTree.Element(
        "testsuites", {k: n for k, n in attributes.items() if k != "skipped"}
    )
    cases = ElementTree.SubElement(root, "testsuite", attributes, name=printable(suite))
    for result in results:
        about = {
            "name": printable(result.name),
            "classname": printable(suite),
            "time": f"{result.took_s:.3f}",
        }
        case = ElementTree.SubElement(cases, "testcase", about)
        if kind := {"failed": "failure", "idle": "skipped"}.get(result.verdict):
            ElementTree.SubElement(
                case, kind, message=printable(result.reason or "")
            ).text = printable(result.command)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode")
