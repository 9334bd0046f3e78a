"""deploy/alerts.yaml, run by Prometheus's own promtool, and the metrics that it relies on."""

import re
import subprocess
import sys
from pathlib import Path

import yaml

from controller_app.control.domains.adverts import Advert, Directory
from controller_app.control.domains.domain import Domain
from controller_app.pipeline.domains.intent import InterDomainIntent
from tests.simulation.maps import layout
from tests.simulation.scripted import Simulation
from tests.web.test_api import samples

ALERTS = Path(__file__).parents[2] / "deploy" / "alerts.yaml"
CASES = Path(__file__).with_name("alert_cases.yaml")
#: A ring, and a switch that hangs on it by one link.
RING_AND_STUB = layout("a-b b-c c-a c-d", "a b d")


def promtool(*words):
    command = Path(sys.executable).with_name("promtool")
    assert command.exists(), "run scripts/setup all,test"
    done = subprocess.run([command, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def of_domain_a():
    sim = Simulation(RING_AND_STUB)
    sim.offer("a", "b", 100)
    sim.run(5)
    sim.controller.domain = domain = Domain("a", InterDomainIntent("a"), None, sim.now)
    domain.directory = Directory(dict.fromkeys("abc", Advert()), led=frozenset("ab"))
    return samples(sim)


def test_each_alert_fires_and_ends_as_its_cases_say():
    promtool("test", "rules", CASES)
    tests = yaml.safe_load(CASES.read_text())["tests"]
    fired = {c["alertname"] for test in tests for c in test["alert_rule_test"] if "exp_alerts" in c}
    assert fired == set(re.findall(r"alert: (\w+)", ALERTS.read_text()))


def test_the_alerts_use_real_metrics_and_domains_say_who_is_led():
    found = of_domain_a()
    used = set(re.findall(r"fatewise_\w+", ALERTS.read_text()))
    assert used - {s.name for s in found} == {"fatewise_switch_fault"}  # only a fault has one
    assert {(s.name, s.labels["domain"]): s.value for s in found if "domain" in s.labels} == {
        ("fatewise_domain_info", "a"): 1,
        ("fatewise_domain_led", "b"): 1,
        ("fatewise_domain_led", "c"): 0,
    }


def test_protection_is_lost_only_while_a_failure_has_taken_it():
    def lost():
        sim.converge()
        return next(s.value for s in samples(sim) if s.name == "fatewise_pairs_protection_lost")

    sim = Simulation(RING_AND_STUB)
    assert lost() == 0
    for link, pairs in (("c-d", 0), ("a-b", 3)):
        sim.set_links(link, up=False)
        assert lost() == pairs
        sim.set_links(link, up=True)
        assert lost() == 0
