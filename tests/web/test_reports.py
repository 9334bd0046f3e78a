"""The reports of `drill` and `evaluate` in a browser: on a projector, a phone and paper."""

import shutil
from dataclasses import replace
from functools import cache
from itertools import combinations

import pytest
from playwright.sync_api import sync_playwright

from controller_app.availability.scenarios import DAY_S
from controller_app.formats.outages.reader import OutageLog
from controller_app.formats.topology.detect import load_topology
from controller_app.planning.backtest_options import BacktestOptions
from controller_app.planning.evaluation import Backtest
from controller_app.planning.report import render_report
from controller_app.routing.settings import Settings
from mininet_topos.drill.cases import Rules
from mininet_topos.drill.report import drill_report, soak_report
from mininet_topos.drill.results import Result
from mininet_topos.drill.schedule import drawn
from mininet_topos.drill.soak_results import soak_verdict
from mininet_topos.drill.verdict import drill_verdict
from mininet_topos.topologies.sources import load_spec
from tests.mininet_topos.findings import compared, disconnecting, never_returned, run, soaked
from tests.outages import START

pytestmark = pytest.mark.slow

#: The width and the height in CSS pixels. A4's are those within the page's margins.
SIZES = {"projector": (1280, 720), "tablet": (700, 1000), "phone": (390, 844), "a4": (680, 1009)}
LONG = "/home/noc/" + "the_backbone_as_planned_" * 4 + ".yaml"
COMMAND = f"sudo fatewise drill {LONG} --controller-dead --max-loss-ms 50 --by silence"

#: Each text's place, and its size on the screen.
TEXTS = """svg => [...svg.querySelectorAll("text")].filter(t => t.textContent.trim()).map(t => {
  const m = t.getScreenCTM();
  const size = parseFloat(getComputedStyle(t).fontSize) * Math.hypot(m.a, m.b);
  return {text: t.textContent, size, ...t.getBoundingClientRect().toJSON()};
})"""
CUT_OFF = """() => [...document.querySelectorAll("h1, p, dd, pre, table, td, svg")].filter(e =>
  e.getBoundingClientRect().right > innerWidth + 1 || e.scrollWidth > e.clientWidth + 1
).map(e => e.textContent.slice(0, 80))"""


def drill(repeats=1, *rivals):
    spec = load_spec("topozoo/Abilene")
    spec = replace(spec, topology=replace(spec.topology, name=LONG))
    one, two, three, *links = spec.topology.links
    runs = [never_returned(f"{one}+{two}", command=COMMAND), disconnecting(two), Result((three,))]
    runs *= repeats
    runs += [run(link, 7 + n + 3 * m) for n, link in enumerate(links) for m in range(repeats)]
    others = {name: [run(r.name, 1500 + 9 * n) for n, r in enumerate(runs)] for name in rivals}
    found = compared(runs, repeats=repeats, unreachable=[("h1", "h4")], **others)
    return drill_report(spec, drill_verdict(spec, found, Rules(), ""), found, COMMAND)


def soak():
    schedule = drawn(load_spec("topozoo/Geant2012"), 600, mtbf_s=200, mttr_s=2, groups=2, seed=1)
    found = soaked(schedule)
    return soak_report(schedule.spec, soak_verdict(schedule, found, 99, ""), found, COMMAND)


def evaluation():
    """group-3 includes group-1, and so comes before group-2 in the table."""
    topology, outages = load_topology("examples/net.yaml"), {}
    inner, other = ["ams-fra", "ams-ham"], ["pra-vie", "zrh-vie"]
    causes = [(inner, 9000), (other, 5000), ([*inner, "fra-ham"], 1000)]
    for day, (links, length_s) in zip(range(5, 300, 10), causes * 10, strict=True):
        for link in links:
            down = START + day * DAY_S
            outages.setdefault(link, []).append((down, down + length_s))
    end = START + 310 * DAY_S
    outages["lon-par"] = [(START, START + 60), (end - 60, end)]
    log = OutageLog("outages.csv", outages, (START, end), skipped_rows=2)
    backtest = Backtest(topology, log, Settings(), BacktestOptions(pairs=5))
    return render_report(backtest, backtest.run(), log)


REPORTS = {
    "drill": cache(drill),
    "against": cache(lambda: drill(3, "reactive", "--strategy suurballe --backup ssr", *"abcdef")),
    "soak": cache(soak),
    "evaluate": cache(evaluation),
}


@pytest.fixture(scope="module")
def opened():
    def open_(report, size="projector"):
        page.set_viewport_size(dict(zip(("width", "height"), SIZES[size], strict=True)))
        page.emulate_media(media="print" if size == "a4" else "screen")
        page.set_content(REPORTS[report]())
        return page

    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=program).new_page()
        page.set_default_timeout(120_000)
        yield open_


def overlap(one, other):
    sides = ("left", "right"), ("top", "bottom")
    return all(min(one[b], other[b]) - max(one[a], other[a]) > 2 for a, b in sides)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("report", REPORTS)
def test_nothing_is_cut_off_hidden_overprinted_or_too_small(opened, report, size):
    page = opened(report, size)
    assert page.evaluate(CUT_OFF) == []
    assert page.locator("td:not(:empty):visible").count() == page.locator("td:not(:empty)").count()
    figures = page.locator("svg:visible").all()
    assert len(figures) == page.locator("figure").count() > 1
    for figure in figures:
        box, texts = figure.bounding_box(), figure.evaluate(TEXTS)
        assert size != "a4" or box["height"] < SIZES["a4"][1]
        assert min(text["size"] for text in texts) >= 10
        assert all(
            box["x"] - 1 < t["left"] < t["right"] < box["x"] + box["width"] + 1 for t in texts
        )
        assert not [(a["text"], b["text"]) for a, b in combinations(texts, 2) if overlap(a, b)]


@pytest.mark.parametrize("report", REPORTS)
def test_the_whole_verdict_is_on_a_projector_s_first_screen(opened, report):
    verdict = opened(report).locator(".verdict")
    assert verdict.locator("dt").all_inner_texts() == ["Rule", "Conditions", "Left out"]
    assert verdict.evaluate("box => box.getBoundingClientRect().bottom") < 720


@pytest.mark.parametrize("size", ["projector", "a4"])
@pytest.mark.parametrize("report", ["drill", "soak", "evaluate"])
def test_tables_keep_their_columns_where_there_is_room(opened, report, size):
    page = opened(report, size)
    assert page.locator("thead:visible").count() == page.locator("table").count() > 0


def test_the_command_that_repeats_a_case_is_whole_on_paper(opened):
    assert opened("drill", "a4").locator("pre").first.inner_text() == COMMAND


def test_on_a_phone_each_number_has_its_heading(opened):
    cell = opened("drill", "phone").locator("td", has_text="no recovery")
    assert cell.evaluate("td => getComputedStyle(td, '::before').content") == '"lost ms"'


def test_a_group_has_one_colour_in_the_table_the_map_and_the_timeline(opened):
    page = opened("evaluate")
    rows = page.locator("td:has(.key)").evaluate_all(
        "all => all.map(td => [td.innerText.trim(), td.querySelector('.key').style.background])"
    )
    assert [name for name, _ in rows] == ["group-1", "group-3", "group-2", "duct"]
    _, map_, timeline = page.locator("svg:visible").all()

    def count(figure, selector, colour):
        strokes = "all => all.map(path => getComputedStyle(path).stroke)"
        return figure.locator(selector).evaluate_all(strokes).count(colour)

    links = [count(map_, "[id^=axes] [id^=patch] path", colour) for _, colour in rows]
    assert links == [2, 3, 2, 2]
    bars = [count(timeline, "[id*=Collection] path", colour) for _, colour in rows]
    assert bars == [2 * 20, 3 * 10, 2 * 10, 0]


def test_an_evaluation_has_the_declared_risks_and_what_it_left_out(opened):
    page = opened("evaluate")
    cells = page.locator("tr", has_text="duct").locator("td").all_inner_texts()
    assert cells == ["duct", "0.0004", "0", "-", "ams-lon, ams-par"]
    verdict = page.locator(".verdict").inner_text()
    assert "is below 0.05." in verdict
    assert "2 rows of the log" in verdict and "23 of the 28 connected pairs" in verdict


@pytest.mark.parametrize("size", ["projector", "phone"])
def test_the_log_s_first_and_last_outage_are_clear_of_the_frame(opened, size):
    timeline = opened("evaluate", size).locator("svg:visible").last
    places = "all => all.map(e => e.getBoundingClientRect()).flatMap(box => [box.left, box.right])"
    bars = timeline.locator("[id*=Collection] path").evaluate_all(places)
    frame = timeline.locator("[id^=axes] > [id^=patch]").first.evaluate_all(places)
    assert frame[0] + 4 < min(bars) and max(bars) < frame[1] - 4
