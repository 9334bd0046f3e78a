"""The dashboard of a real lab, in Chromium."""

import re
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import requests
from playwright.sync_api import expect

from tests.lab.test_commands import FATEWISE
from tests.web.test_dashboard import PROJECTOR, boxes_of, browser, page  # noqa: F401

# ruff: noqa: F811


@contextmanager
def running(*arguments, port=0):
    """Gives the address with the controls, and the process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [*FATEWISE, *arguments, f"--http-port={port}"], text=True, **pipes
    ) as lab:
        try:
            yield next(line for line in lab.stdout if "#lab=" in line).split()[-1], lab
        finally:
            lab.terminate()


def free_ports(count):
    """The first of so many in a row, below those that the kernel hands out."""
    for first in range(21000, 30000, count):
        with suppress(OSError), ExitStack() as sockets:
            for port in range(first, first + count):
                sockets.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise AssertionError("no ports are free")


def click_link(page, link):
    page.locator(f'#map [data-link="{link}"]').dispatch_event("click")


def cut(page, part):
    page.select_option("#part", part)
    page.click("#cut")


def test_a_presenter_cuts_links_and_kills_the_controller_and_nobody_else_can(page):
    with running("lab", "conduit") as (address, lab), requests.Session() as web:
        plain, token = address.split("#lab=")
        web.trust_env = False
        for headers in (
            {},
            {"X-Lab-Token": "guess"},
            {"X-Lab-Token": token, "Host": "example.org"},
        ):
            refused = web.post(f"{plain}lab/commands", json=["cut", "conduit"], headers=headers)
            assert refused.status_code == 403
        assert "Access-Control-Allow-Origin" not in web.options(f"{plain}lab/commands").headers
        drain = web.post(f"{plain}api/v1/drains", json={"name": "a"}, headers={"Origin": "null"})
        assert drain.status_code == 403
        assert web.get(f"{plain}lab/state").json()["cut"] == []
        page.goto(plain)
        expect(page.locator("#summary")).to_contain_text("7 switches")
        expect(page.locator("#controls")).to_be_hidden()

        page.goto(address)
        page.select_option("#target", "east")
        expect(page.locator("#send")).to_be_disabled()
        page.select_option("#source", "a")
        expect(page.locator("#sending")).to_have_text("a has no host.")
        expect(page.locator("#send")).to_be_disabled()
        page.select_option("#source", "west")
        assert token not in page.url
        expect(page.locator("#plots")).to_contain_text("Loss: no traffic")
        expect(page.locator("#map .flow.moving")).to_have_count(0)
        page.click("#send")
        expect(page.locator("#ways")).to_have_text("Traffic: 100% on 2 working paths")

        expect(page.locator("#risks")).to_contain_text("up for over 1 s between them")
        for number in range(3):
            cut(page, "conduit")
            expect(page.locator("#costs li").nth(number)).to_contain_text("ms lost3 hops")
            click_link(page, "west-b")
            expect(page.locator("#restores")).to_be_empty()
            expect(page.locator("#out-card")).to_be_hidden()
        expect(page.locator("#evidence")).to_contain_text("failed together 3 times")

        print("silence c-east", file=lab.stdin, flush=True)
        expect(page.locator("#out")).to_contain_text("c-east is down (silent) since")
        cut(page, "group-1")
        expect(page.locator("#summary")).to_contain_text("4 links down")
        expect(page.locator("#restores button")).to_have_text(
            ["Restore group-1", "Restore c-east", "Restore all"]
        )
        page.press("text=Restore group-1", "Enter")
        expect(page.locator("#restores button:focus")).to_have_text("Restore c-east")
        page.keyboard.press("Enter")
        expect(page.locator("#cut")).to_be_focused()
        expect(page.locator("#out-card")).to_be_hidden()
        assert web.post(f"{plain}api/v1/drains", json={"name": "c-east"}).ok
        expect(page.locator("#map .link.drained")).to_have_count(1)
        short_path = re.compile(r"working [1-9].*\s[ab]\s.\seast")
        expect(page.locator("#pair li", has_text=short_path).first).to_be_visible()
        expect(page.locator("#summary")).to_contain_text("Converged")

        page.click("#kill")
        expect(page.locator("#gone")).to_contain_text("The controller is dead")
        page.click("#kill", force=True)
        for link in ("a-east", "b-east"):
            click_link(page, link)
        expect(page.locator("#map .turn")).to_have_count(1)
        page.reload()
        expect(page.locator("#map .flow.moving")).to_have_count(5)
        expect(page.locator("#plots")).to_contain_text("Loss: 0%")
        expect(page.locator("#gone")).to_contain_text("The controller is dead")
        expect(page.locator("#evidence")).to_contain_text("(last known)")
        expect(page.locator("#pair")).to_contain_text(re.compile("last known paths.*working down"))
        expect(page.locator("#map .link.drained")).to_have_count(1)
        page.select_option("#source", "a")
        expect(page.locator("#pair")).to_have_text("Unknown while the controller is dead.")

        page.click("#start")
        expect(page.locator("#gone")).to_be_hidden()
        expect(page.locator("#summary")).to_contain_text("2 links down, 1 drained")


def test_a_tab_follows_its_port_to_a_lab_with_domains_and_acts_on_one(page):
    port, gone = free_ports(5), page.locator("#gone")
    with running("lab", "ring,3", port=port) as (address, _):
        page.goto(address)
        expect(page.locator("#controls")).to_be_visible()
    expect(gone).to_have_text("The lab has ended.")
    expect(page.locator("#controls")).to_be_hidden()

    with running("lab", "domains", port=port) as (address, _), requests.Session() as web:
        web.trust_env = False
        expect(page.locator("#map .switch text")).to_have_count(17)
        expect(page.locator("#map .domain text")).to_have_text([f"domain {d}" for d in "abcde"])
        expect(page.locator("#no-controls")).to_be_visible()
        page.goto(address)
        page.select_option("#source", "a1")
        page.select_option("#target", "e3")
        page.click("#send")
        expect(page.locator("#plots")).to_contain_text("Loss: 0%")

        page.select_option("#domain", "b")
        expect(page.locator("#summary")).to_contain_text("5 switches")
        page.click("#kill")
        expect(gone).to_contain_text("Domain b's controller is dead")
        expect(page.locator("#map .domain.dead")).to_contain_text("domain b")
        answers = [web.get(f"http://127.0.0.1:{port + n}/api/v1/status") for n in range(5)]
        assert [each.json().get("domain") for each in answers] == ["a", None, "c", "d", "e"]
        page.select_option("#domain", "c")
        expect(page.locator("#summary")).to_contain_text("3 switches")


def test_the_demo_is_stepped_through_and_followed_on_a_projector(page):
    page.set_viewport_size(PROJECTOR)
    caption = page.locator("#caption")
    with running("demo", "conduit", "--step") as (address, demo):
        page.goto(address)
        expect(caption).to_contain_text("west sends")
        expect(page.locator("#pair li")).to_have_count(3)
        page.dblclick("#next", delay=100)
        expect(page.locator("#map .conduit")).to_have_count(1)
        expect(page.locator("#next")).to_be_visible()
        expect(caption).to_contain_text("No map shows")
        print(file=demo.stdin, flush=True)
        expect(caption).to_contain_text(re.compile("1. The controller is killed.*The safety net"))
        page.click("#next")
        expect(page.locator("#evidence")).to_contain_text(re.compile(r"failed together \d times"))
        expect(caption).to_contain_text("It has learned")
        page.click("#next")
        expect(caption).to_contain_text("now on a planned path")
        costs = page.locator("#costs li").all_inner_texts()
        assert max(box["bottom"] for box in boxes_of(page, "#costs li, #pair li")) < 720
        page.click("#next")
        said = re.findall(r"cut (\d).*\((\d+) ms.*took (\d+) hops", demo.stdout.read())
        assert demo.wait(timeout=120) == 0
    assert len(said) == 5
    assert [tuple(re.findall(r"\d+", cost.replace(",", ""))) for cost in costs] == said
    expect(page.locator("#gone")).to_have_text("The lab has ended.")
