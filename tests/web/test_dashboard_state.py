"""A panel shows what is known now, or says that it does not know."""

import re
import subprocess
import sys
from datetime import datetime

import pytest
from playwright.sync_api import expect

from mininet_topos.custom import conduit, ring
from tests.served import serving
from tests.simulation.scripted import Simulation
from tests.web.test_dashboard import DUCT, browser, page, refresh  # noqa: F401

# ruff: noqa: F811


def cut_off(page):
    page.route("**/api/v1/**", lambda route: route.abort())
    refresh(page)
    expect(page.locator("#gone")).to_contain_text("The controller does not answer")


def reconnect(page):
    page.unroute("**/api/v1/**")
    refresh(page)


def test_a_pair_is_judged_only_by_a_controller_that_sees_its_links(page):
    sim, pair = Simulation(conduit()).announce(), page.locator("#pair")
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        page.select_option("#source", "west")
        page.select_option("#target", "east")
        page.reload()
        expect(page.locator("#target")).to_have_value("east")
        page.click("#why button")
        expect(page.locator("#why")).to_contain_text("What each strategy chooses")
        expect(pair).to_contain_text("Protected")

        cut_off(page)
        expect(pair).to_contain_text(re.compile("Unknown.*last known paths"))
        expect(pair.locator("li")).to_have_count(3)
        expect(pair).not_to_contain_text(re.compile("Protected|%"))
        expect(page.locator("#timeline-card h2")).to_contain_text("last known, at")
        page.select_option("#source", "a")
        expect(pair).to_have_text("Unknown while the controller does not answer.")
        expect(page.locator("#map .route, #map .flow, #plots svg")).to_have_count(0)
        expect(page.locator("#why-card")).to_be_hidden()

        page.select_option("#source", "west")
        with sim.lock:
            sim.restart(away_s=5, connect=False)
            sim.set_links(*DUCT, up=False)
        reconnect(page)
        expect(page.locator("#gone")).to_have_text("The controller is starting.")
        expect(pair).to_contain_text("Starting")
        expect(pair).not_to_contain_text(re.compile("Protected|%"))
        expect(page.locator("#unprotected")).to_contain_text("Starting")

        with sim.lock:
            sim.run(11)  # it gives up waiting for its switches
        refresh(page)
        expect(page.locator("#gone")).to_be_hidden()
        expect(pair).not_to_contain_text(re.compile("Protected|%"))
        with sim.lock:
            sim.connect(*sim.spec.topology.switches)
            sim.converge()
        refresh(page)
        expect(pair).to_contain_text("All paths share link west-d")
        with sim.lock:
            sim.disconnect("d")
            sim.run(0.1)
        refresh(page)
        expect(pair).to_contain_text("Unknown: the controller cannot see")


def test_an_outage_a_drain_and_a_what_if_outlast_a_restart(page):
    sim, whatif = Simulation(conduit(), stable_after_s=1).announce(), page.locator("#whatif")
    for _ in range(3):
        sim.outage(*DUCT, down_s=1.3, then_s=4)
    sim.set_links("c-east", up=False)
    sim.api.post("/api/v1/drains", json={"name": "east-b"})
    since = {k["id"]: datetime.fromisoformat(k["since"]) for k in sim.get("links")["links"]}
    down, drained = (f"{since[k].astimezone():%Y-%m-%d %H:%M:%S}" for k in ("east-c", "east-b"))
    sim.run(3)
    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        page.select_option("#fail", "group-1")
        for _ in range(2):
            page.click("#suppose")
            expect(whatif).to_contain_text("That includes 1 link that is really down.")
        expect(page.locator("#map .supposed")).to_have_count(3)
        expect(page.locator("#map .cut")).to_have_count(1)
        expect(page.locator("#legend .supposed")).to_have_text("what if")

        cut_off(page)
        expect(whatif).to_contain_text("Unknown while the controller does not answer")
        with sim.lock:
            sim.restart(away_s=20, connect=False, stable_after_s=1)
        reconnect(page)
        expect(whatif).to_contain_text("Starting")
        expect(page.locator("#risks")).to_contain_text("group-1")
        with sim.lock:
            sim.connect(*sim.spec.topology.switches)
            sim.converge()
        refresh(page)
        expect(page.locator("#map .supposed")).to_have_count(3)
        expect(page.locator("#out li")).to_have_text(
            [
                re.compile(rf"east-c is down \(port\) since .*{down[11:]}"),
                re.compile(f"east-b is drained since .*{drained[11:]}"),
            ]
        )
        outage = page.locator("#timeline rect.down title", has_text="east-c")
        expect(outage).to_have_text(re.compile(rf"east-c: down \(port\) for .* from {down}"))
        expect(page.locator("#timeline rect.unknown")).to_have_count(9)
        page.click("#clear")
        expect(page.locator("#map .supposed")).to_have_count(0)
        expect(whatif).not_to_contain_text("cut")
        with sim.lock:
            sim.set_links("c-east", up=True)
            sim.run(0.5)
        refresh(page)
        expect(page.locator("#out")).to_contain_text("within 1 s of coming up counts as the same")


def test_a_wrong_token_is_called_that_and_locks_nobody_out(page):
    sim = Simulation(ring(3))
    sim.token, inner = "a token-of some length", sim.api.application.wsgi_app
    sim.api.application.wsgi_app = lambda env, start: inner(
        env | {"REMOTE_ADDR": "192.0.2.7"}, start
    )

    def enter(token):
        page.fill("#login input", token)
        with page.expect_response(re.compile("api/v1/status")):
            page.click("#login button")

    with serving(sim) as port:
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#login")).to_be_visible()
        expect(page.locator("#wrong")).to_be_empty()
        for wrong in ("a guess", sim.token.replace("-", "\N{EN DASH}")):
            enter(wrong)
            expect(page.locator("#wrong")).to_have_text("Wrong token.")
            expect(page.locator("#gone")).to_be_hidden()
        page.reload()
        enter(sim.token)
        expect(page.locator("#summary")).to_contain_text("3 switches")
        expect(page.locator("#login")).to_be_hidden()


@pytest.mark.slow
def test_with_no_switch_it_gives_the_real_address_and_no_problem(page, tmp_path):
    (tmp_path / "log.csv").write_text("link,down,up\na-b,2026-03-01T04:00Z,2026-03-01T05:00Z\n")
    options = "--listen=0", "--http=0", "--state=state", "--history=log.csv", "--window=36500"
    command = [sys.executable, "-m", "controller_app", "run", *options]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as controller:
        try:
            said = next(line for line in controller.stderr if "listening" in line)
            listen, http = re.findall(r"127\.0\.0\.1:\d+", said)
            page.goto(f"http://{http}/")
            expect(page.locator("#empty")).to_be_visible()
            expect(page.locator("#empty")).to_contain_text(f"set-controller br0 tcp:{listen}")
            expect(page.locator("#empty")).to_contain_text("other machines cannot reach")
            expect(page.locator("#problems")).to_be_empty()
            expect(page.locator("#events time").first).to_have_text(re.compile(r"\d{4}-\d\d-\d\d "))
        finally:
            controller.terminate()
    refresh(page)
    expect(page.locator("#gone")).to_contain_text("does not answer")
    expect(page.locator("#gone")).not_to_contain_text("switches")
