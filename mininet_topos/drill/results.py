"""What a drill found, case by case, and its table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from statistics import fmean

from controller_app.errors import FatewiseError, printable, some
from controller_app.planning.wording import Json, Table, figure
from controller_app.routing.paths import Pair
from mininet_topos.drill.cases import AND, Parts
from mininet_topos.emulation.traffic import Gap

#: The worst first.
VERDICTS = ("failed", "passed", "idle", UNFINISHED := "unfinished", NOT_RUN := "not run")
#: Of a whole drill that ended early, with no case failed.
STOPPED = "stopped"
#: In place of a time, for traffic that did not return.
NO_RECOVERY = "no recovery"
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
    #: Pairs whose traffic was missing once the parts were back.
    stranded_after_repair: list[Pair] = field(default_factory=list)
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
    def is_timed(self) -> bool:
        """Whether `lost_ms` is the time of a failover, and not just how long the drill waited."""
        return bool(self.streams) and not self.stranded

    @property
    def note(self) -> str:
        """Why it did not pass, or why it has no time."""
        if self.reason or self.streams:
            return self.reason or ""
        what = "disconnects hosts" if self.disconnected else "ends the flows of a host's address"
        return f"it only {what}, with no failover to time"

    def cost(self, resolution_ms: float) -> str:
        """What the failure cost, in ms or in words."""
        if self.is_timed:
            return shown_ms(self.lost_ms, resolution_ms)
        return NO_RECOVERY if self.streams else "-"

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
        figures["timed"] = self.is_timed
        return {"parts": self.parts, "verdict": self.verdict, **figures, **asdict(self)}


def shown_ms(ms: float, resolution_ms: float) -> str:
    """No loss that could be seen is not none, where the stream is slow."""
    return f"<{figure(resolution_ms)}" if not ms and resolution_ms > FINE_MS else figure(ms)


def _change(before: str, during: str, results: Sequence[Result]) -> str:
    """The means over the streams that have both."""
    streams = (stream for result in results if result.is_timed for stream in result.streams)
    pairs = ((getattr(stream, before), getattr(stream, during)) for stream in streams)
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


def verdict_of(results: Sequence[Result], complete: bool) -> str:
    worst = min((result.verdict for result in results), key=VERDICTS.index, default="idle")
    return worst if complete or worst == "failed" else STOPPED


def remarks(results: Sequence[Result]) -> Iterator[str]:
    """The lines that follow the table."""
    if apart := [result for result in results if result.disconnected]:
        yield "\nThese leave some pairs no way at all, so that their loss is expected:"
        yield from (printable(f"  {r.name}: {listed(r.disconnected)}") for r in apart)
    if failed := [result for result in results if result.verdict == "failed"]:
        yield "\nTo repeat each that failed:"
        yield from (f"  {result.command}" for result in failed)


def table(results: Sequence[Result], resolution_ms: float = FINE_MS) -> Table:
    felt = {name: text for name, text in FELT.items() if text(results) != "-"}

    def row(result: Result) -> tuple[object, ...]:
        gap, repair = (
            shown_ms(ms, resolution_ms) if result.streams else "-"
            for ms in (result.longest_gap_ms, result.repair_lost_ms)
        )
        counts = result.crossing_pairs, len(result.disconnected)
        return (
            result.name,
            result.verdict,
            result.cost(resolution_ms),
            "-" if result.stranded or result.stranded_after_repair else gap,
            NO_RECOVERY if result.stranded_after_repair else repair,
            *counts,
            *(text([result]) for text in felt.values()),
            result.note,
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


def listed(pairs: Sequence[Pair], most: int = 3) -> str:
    return some([f"{one} <> {other}" for one, other in pairs], most)


def unordered(pairs: Iterable[Pair]) -> list[Pair]:
    return sorted({(min(pair), max(pair)) for pair in pairs})


def in_a_line(error: FatewiseError) -> str:
    return printable(" ".join(str(error).split()))[:500].rstrip(":.")
