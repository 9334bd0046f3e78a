import shutil
from collections import Counter
from itertools import combinations
from math import dist

import pytest
from playwright.sync_api import expect, sync_playwright

from controller_app.routing.settings import Settings
from mininet_topos.custom import conduit, fattree, ring
from mininet_topos.topologies.sources import load_spec
from tests.control.hosts.test_vlans import with_hosts
from tests.served import serving
from tests.simulation.maps import as_layout, layout
from tests.simulation.scripted import Simulation

DUCT = ("west-a", "west-b", "west-c")
QUICK = Settings(backup="none", safety_net=0)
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
    sim.reserve(1, 2, 3)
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
        expect(page.locator("#map .cross")).to_have_count(5)

        with sim.lock:
            sim.set_links("d-e", up=False)
            sim.run(1)
        expect(page.locator("#map .link.down")).to_have_count(1)
        expect(page.locator("#unprotected")).to_contain_text("learned group-1")
    expect(page.locator("#gone")).to_contain_text("The controller does not answer")
    expect(page.locator("#map .switch")).to_have_count(7)


def test_it_explains_an_empty_network(page):
    with serving(Simulation(ring(3), connect=False)) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#empty")).to_contain_text("ovs-vsctl set-controller")
        expect(page.locator("#empty")).to_be_visible()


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


def test_it_asks_for_the_token(page):
    sim = Simulation(ring(3))
    sim.token, inner = "a token of some length", sim.api.application.wsgi_app
    sim.api.application.wsgi_app = lambda env, start: inner(
        env | {"REMOTE_ADDR": "192.0.2.7"}, start
    )
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        page.fill("#login input", sim.token)
        page.click("#login button")
        expect(page.locator("#summary")).to_contain_text("3 switches")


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


def test_every_name_of_geant_is_shown_apart_on_a_projector_and_the_keys_zoom(page):
    spec = load_spec("topozoo/Geant2012")
    sim = Simulation(as_layout(spec), topology=spec.topology, settings=QUICK).announce()
    page.set_viewport_size({"width": 1280, "height": 720})
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#map .host")).to_have_count(37)
        expect(page.locator("#map .switch text")).to_have_count(37)
        boxes = boxes_of(page, "#map .switch text")
        expect(page.locator("#controls")).to_be_hidden()
        page.press("#map", "+")
        expect(page.locator("#panned")).not_to_have_attribute("transform", "translate(0 0)")
    for one, other in combinations(boxes, 2):
        across = min(one["right"], other["right"]) - max(one["left"], other["left"])
        down = min(one["bottom"], other["bottom"]) - max(one["top"], other["top"])
        assert min(across, down) < 5  # a text's box has a margin
    assert max(box["bottom"] for box in boxes) < 720


def test_a_fat_tree_stands_in_tiers_and_a_pair_s_traffic_flows_on_its_paths(page):
    with serving(Simulation(fattree(4), settings=QUICK).announce()) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#map .host")).to_have_count(16)
        rows = Counter(round(box["y"]) for box in boxes_of(page, "#map circle"))
        assert [rows[y] for y in sorted(rows)] == [4, 8, 8]
        page.select_option("#source", "edge1.1")
        page.select_option("#target", "edge1.2")
        expect(page.locator("#map .flow")).to_have_count(4)
        expect(page.locator("#plots svg")).to_have_count(3)
