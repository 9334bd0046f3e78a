import shutil
from collections import Counter
from itertools import combinations
from math import dist

import pytest
from playwright.sync_api import expect, sync_playwright

from controller_app.routing.settings import Settings
from mininet_topos.custom import conduit, fattree
from mininet_topos.topologies.sources import load_spec
from tests.control.hosts.test_vlans import with_hosts
from tests.served import serving
from tests.simulation.maps import as_layout, layout
from tests.simulation.scripted import Simulation

DUCT = ("west-a", "west-b", "west-c")
QUICK = Settings(backup="none", safety_net=0)
PROJECTOR, PHONE = {"width": 1280, "height": 720}, {"width": 390, "height": 800}
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("chromium-browser")
        )


@pytest.fixture
def page(browser):
    """It may raise no error, and load nothing from anywhere else."""
    page, errors, urls = browser.new_page(viewport={"width": 1400, "height": 1000}), [], []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert not errors
    assert all(url.startswith("http://127.0.0.1:") for url in urls)


def refresh(page):
    """A page that comes into sight asks at once, which saves waiting for its next round."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def test_it_says_what_the_controller_waits_for(page):
    sim = Simulation(conduit()).announce()
    sim.answering = False
    sim.set_links("west-a", up=False)
    sim.run(1)
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#waiting")).to_contain_text("has not confirmed revision")
        with sim.lock:
            sim.answering = True
            sim.converge()
        expect(page.locator("#summary")).to_contain_text("Converged")
        expect(page.locator("#waiting")).to_be_empty()


def test_it_shows_groups_paths_history_reservations_and_a_what_if(page):
    sim = Simulation(conduit()).announce()
    for _ in range(3):
        sim.outage(*DUCT, down_s=1, then_s=11)
    sim.reserve(2, 1, 3)  # the other way, so that both of the pair's paths stay in use
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#summary")).to_have_text("Converged: 7 switches, 9 links, 2 hosts")
        expect(page.locator("#risks")).to_contain_text(", ".join(DUCT))
        expect(page.locator("#map .group")).to_have_count(1)
        expect(page.locator("#timeline rect.down")).to_have_count(9)
        expect(page.locator("#reservations")).to_contain_text("active")

        for name in ("west", "east"):
            page.locator("#map .switch", has_text=name).locator("circle").click()
        expect(page.locator("#pair")).to_contain_text("Protected")
        expect(page.locator("#pair")).to_contain_text("west › d › e › east")  # noqa: RUF001
        expect(page.locator("#map .route")).to_have_count(3)

        page.locator("#why button").click()
        expect(page.locator("#why")).to_contain_text("both cross group-1")
        expect(page.locator("#why")).to_contain_text("with a working path, is 100.0000%")
        expect(page.locator("#why polyline")).to_have_count(8)

        page.locator("#risks button").click()
        expect(page.locator("#whatif")).to_contain_text("moved by the switches")
        page.select_option("#fail", "d")
        page.click("#suppose")
        expect(page.locator("#whatif")).to_contain_text("the map has no way left")
        expect(page.locator("#map .supposed")).to_have_count(5)

        with sim.lock:
            sim.set_links("d-e", up=False)
            sim.run(1)
        expect(page.locator("#map .link.down")).to_have_count(1)
        expect(page.locator("#unprotected")).to_contain_text("learned group-1")
    expect(page.locator("#gone")).to_contain_text("The controller does not answer")
    expect(page.locator("#map .switch")).to_have_count(7)


def test_it_shows_the_vlans(page):
    with serving(with_hosts()) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#summary")).to_contain_text("6 hosts in VLAN 10, 20")
        expect(page.locator("#map .host title").first).to_contain_text("10.0.0.1 in VLAN 10")


def test_names_stay_text(page):
    name = "<img src=x>"  # a bridge's name has 15 bytes at most
    sim = Simulation(
        layout("a-b", hosts="a b")._replace(
            switches=[name, "b"], links=[(name, "b")], hosts=[name, "b"]
        )
    )
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        page.locator("#unprotected button").click()
        expect(page.locator("#pair")).to_contain_text(name)
        expect(page.locator("img")).to_have_count(0)


def test_a_hundred_switches_do_not_overlap(page):
    big = as_layout(load_spec("gabriel/100/0"))
    with serving(Simulation(big._replace(hosts=big.hosts[:4]))) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#map circle")).to_have_count(100)
        boxes = page.locator("#map circle").evaluate_all(
            "all => all.map(c => c.getBoundingClientRect())"
        )
    assert min(dist(*((b["x"], b["y"]) for b in two)) for two in combinations(boxes, 2)) > 20


def boxes_of(page, selector):
    return page.locator(selector).evaluate_all("all => all.map(e => e.getBoundingClientRect())")


def assert_apart(boxes):
    for one, other in combinations(boxes, 2):
        across = min(one["right"], other["right"]) - max(one["left"], other["left"])
        down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
        assert min(across, down) < 1


@pytest.mark.parametrize(
    ("name", "located"),
    [("topozoo/Abilene", True), ("topozoo/Geant2012", True), ("topozoo/Cesnet200511", False)],
)
def test_on_a_projector_the_map_is_wide_and_every_name_is_shown_apart(page, name, located):
    spec = load_spec(name)
    known = {"topology": spec.topology} if located else {}
    sim, count = Simulation(as_layout(spec), settings=QUICK, **known).announce(), len(spec.bridges)
    page.set_viewport_size(PROJECTOR)
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#map .host")).to_have_count(count)
        expect(page.locator("#map .switch text")).to_have_count(count)
        names, (room,) = boxes_of(page, "#map .switch text"), boxes_of(page, "#map")
        across = [box["x"] for box in boxes_of(page, "#map circle")]
        expect(page.locator("#controls")).to_be_hidden()
        page.press("#map", "+")
        expect(page.locator("#panned")).not_to_have_attribute("transform", "translate(0 0)")
    assert_apart(names)
    assert max(box["bottom"] for box in names) < room["bottom"] < 720
    assert max(across) - min(across) > 0.75 * room["width"]


def test_a_fat_tree_stands_in_tiers_and_only_counted_traffic_moves(page):
    sim = Simulation(fattree(4), settings=QUICK).announce()
    sim.run(3)
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/#from=edge1.1&to=edge1.2")
        expect(page.locator("#map .host")).to_have_count(16)
        rows = Counter(round(box["y"]) for box in boxes_of(page, "#map circle"))
        assert [rows[y] for y in sorted(rows)] == [4, 8, 8]
        expect(page.locator("#map .flow.still")).to_have_count(4)
        expect(page.locator("#plots")).to_contain_text("Loss: no traffic")
        assert page.evaluate("document.getAnimations().length") == 0
        with sim.lock:
            sim.offer("edge1.1", "edge1.2", 500)
            sim.run(3)
        refresh(page)
        expect(page.locator("#map .flow.moving")).to_have_count(4)
        expect(page.locator("#plots")).to_contain_text("Loss on its links: 0%")
        assert page.evaluate("document.getAnimations().length") == 4


def test_on_a_phone_nothing_is_too_wide_clipped_or_on_top_of_another(page):
    names = ["amsterdam-core1", "frankfurt-core2", "vienna-exchange"]
    links = [*combinations(names, 2)]
    sim = Simulation(layout("a-b", hosts="a b")._replace(switches=names, links=links, hosts=names))
    sim.announce().reserve(1, 2, 3)
    sim.set_links(link := "-".join(links[0]), up=False)
    sim.converge()
    page.set_viewport_size(PHONE)
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/#from={names[0]}&to={names[2]}&fail={link}")
        page.click("#why button")
        expect(page.locator("#why")).to_contain_text("What each strategy chooses")
        expect(page.locator("#timeline .name").first).to_have_text(link)
        expect(page.locator("#map .switch text")).to_have_count(3)
        expect(page.locator("#plots svg")).to_have_count(3)
        expect(page.locator("#plots .failure")).to_have_count(0)  # the link was down before
        too_wide = page.locator("html, section, section > div").evaluate_all(
            "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.id || e.tagName)"
        )
        assert too_wide == []
        ticks = boxes_of(page, "#timeline .axis span span")
        assert len(ticks) > 1
        assert_apart(ticks)
