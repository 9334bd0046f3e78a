"""What a drill found, and how that is put in words, JSON and JUnit XML."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from xml.etree import ElementTree

from controller_app.errors import some
from controller_app.planning.wording import Json, Table, counted, figure
from controller_app.routing.paths import Pair
from mininet_topos.drill.cases import AND, Parts
from mininet_topos.emulation.traffic import Gap

#: The worst first.
VERDICTS = ("failed", "passed", "idle")
IDLE = "no pair's traffic crosses it"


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

    def as_json(self) -> Json:
        figures = {
            key: getattr(self, key) for key in ("lost_ms", "repair_lost_ms", "longest_gap_ms")
        }
        return {"parts": self.parts, "verdict": self.verdict, **figures, **asdict(self)}


def verdict_of(results: Sequence[Result]) -> str:
    return min((result.verdict for result in results), key=VERDICTS.index, default="idle")


def summary(results: Sequence[Result]) -> str:
    counts = Counter(result.verdict for result in results)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    text = f"{verdict_of(results).capitalize()}: of {counted(len(results), 'case')}, {tally}."
    if measured := [result for result in results if result.streams]:
        worst = max(measured, key=lambda result: result.lost_ms)
        text += f" The worst failure, {worst.name}, cost {figure(worst.lost_ms)} ms of traffic."
    if any(stream.unsent for result in results for stream in result.streams):
        text += " This machine could not keep up at times, so some loss may be its own."
    return text


def remarks(results: Sequence[Result]) -> Iterator[str]:
    """The lines that follow the table."""
    if apart := [result for result in results if result.disconnected]:
        yield "\nThese leave some pairs no way at all, so that their loss is expected:"
        yield from (f"  {result.name}: {listed(result.disconnected)}" for result in apart)
    if failed := [result for result in results if result.verdict == "failed"]:
        yield "\nTo repeat each that failed:"
        yield from (f"  {result.command}" for result in failed)
    yield f"\n{summary(results)}"


def table(results: Sequence[Result]) -> Table:
    def row(result: Result) -> tuple[object, ...]:
        times = result.lost_ms, result.longest_gap_ms, result.repair_lost_ms
        shown = (figure(ms) if result.streams else "-" for ms in times)
        counts = result.crossing_pairs, len(result.disconnected)
        return result.name, result.verdict, *shown, *counts, result.reason or ""

    times = ">lost ms", ">longest gap ms", ">repair lost ms"
    headings = "failure", "verdict", *times, ">pairs crossing", ">disconnected", ""
    return Table(headings, [*map(row, results)])


def listed(pairs: Sequence[Pair]) -> str:
    return some([f"{one} <> {other}" for one, other in pairs], most=3)


def junit(suite: str, results: Sequence[Result]) -> str:
    counts = Counter(result.verdict for result in results)
    totals = {"tests": len(results), "failures": counts["failed"], "skipped": counts["idle"]}
    attributes = {key: str(count) for key, count in totals.items()} | {"errors": "0"}
    root = ElementTree.Element("testsuites", attributes)
    cases = ElementTree.SubElement(root, "testsuite", attributes, name=suite)
    for result in results:
        about = {"name": result.name, "classname": suite, "time": f"{result.took_s:.3f}"}
        case = ElementTree.SubElement(cases, "testcase", about)
        if kind := {"failed": "failure", "idle": "skipped"}.get(result.verdict):
            ElementTree.SubElement(case, kind, message=result.reason or "").text = result.command
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode")
