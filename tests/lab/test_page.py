"""The dashboard of a real lab, in Chromium."""

import re
import subprocess
from contextlib import contextmanager

import requests
from playwright.sync_api import expect

from tests.lab.test_commands import FATEWISE
from tests.web.test_dashboard import browser, page  # noqa: F401


@contextmanager
def running(*arguments):
    """Gives the address with the controls, and the process."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*FATEWISE, *arguments, "--http-port=0"], text=True, **pipes) as lab:
        try:
            yield next(line for line in lab.stdout if "#lab=" in line).split()[-1], lab
        finally:
            lab.terminate()


def test_a_presenter_cuts_links_and_kills_the_controller_and_nobody_else_can(page):  # noqa: F811
    with running("lab", "conduit", "--stable-after=0.2") as (address, _), requests.Session() as web:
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
        page.select_option("#source", "west")
        page.select_option("#target", "east")
        assert token not in page.url
        page.click("#traffic")
        expect(page.locator("#ways")).to_contain_text("on 2 working paths")
        expect(page.locator("#traffic")).to_have_text("Stop traffic")

        page.click("#power")
        expect(page.locator("#gone")).to_contain_text("The controller is dead")
        for part in ("a-east", "b-east", "c-east"):
            page.select_option("#part", part)
            page.press("#cut", "Enter")
            expect(page.locator("#cuts")).to_contain_text(part)
        expect(page.locator("#map .cut")).to_have_count(3)
        expect(page.locator("#map .turn")).to_have_count(3)
        page.reload()
        expect(page.locator("#map .flow:not(.past)")).to_have_count(9)
        expect(page.locator("#plots")).to_contain_text("Loss: 0%")

        page.click("#power")
        expect(page.locator("#gone")).to_be_hidden()
        expect(page.locator("#map .flow")).to_have_count(3)
        page.click("text=Restore a-east")
        expect(page.locator("#map .link.down")).to_have_count(2)


def test_the_demo_is_stepped_through_from_the_page_or_the_terminal(page):  # noqa: F811
    with running("demo", "conduit", "--step") as (address, demo):
        page.goto(address)
        expect(page.locator("#caption")).to_contain_text("west sends")
        page.click("#next")
        expect(page.locator("#map .conduit")).to_have_count(1)
        expect(page.locator("#next")).to_be_visible()
        print(file=demo.stdin, flush=True)
        expect(page.locator("#caption")).to_contain_text("The safety net carries the traffic")
        page.click("#next")
        expect(page.locator("#evidence")).to_contain_text(re.compile(r"failed together \d times"))
        expect(page.locator("#caption")).to_contain_text("It has learned")
        page.click("#next")
        expect(page.locator("#caption")).to_contain_text("now on a planned path")
        page.click("#next")
        assert demo.wait(timeout=120) == 0
