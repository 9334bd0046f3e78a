"""A leader and a standby, through a real etcd."""

import os
import shutil
import signal
from contextlib import ExitStack

import pytest

from mininet_topos.emulation.etcd import PORTS, EtcdProcess
from mininet_topos.emulation.waiting import wait_for
from tests.lab import certificates
from tests.lab.pair import Line, role, start_pair, wait_until_following
from tests.lab.tables import tables_match_the_plan
from tests.lab.wire import (
    are_held,
    at_rest,
    busy_links,
    links,
    outages,
    problems,
    reserve,
    rules,
    without_loss,
)
from tests.store.servers import Server

ETCD = ["--etcd=127.0.0.1:2379"]


@pytest.fixture
def ends():
    """Takes what is to be killed after the test."""
    with ExitStack() as stack:
        yield lambda process: stack.callback(process.kill) and process


def take_over(lab, standby):
    """Waits for it. From then on, `lab.controller` is the new leader. Returns the former one."""
    wait_for(lambda: role(standby) == "leader", "the standby to lead")
    former, lab.controllers[None] = lab.controller, standby
    at_rest(lab, switches=len(lab.bridges))
    return former


def fail_once(lab, link):
    lab.failures.cut(link)
    lab.controller.wait_until_converged(links_down=1)
    lab.failures.restore(link)
    wait_for(lambda: links(lab)[link]["stable"], "the link's return")
    at_rest(lab)


def test_the_standby_takes_over_with_the_history_and_no_loss_over_tls(start, ends, tmp_path):
    for name, authority in (("ca", None), ("etcd", "ca"), ("controller", "ca")):
        certificates.certify(tmp_path, name, authority)
    files = {"cert": "etcd.pem", "key": "etcd.key", "trusted-ca": "ca.pem"}
    secure = [f"--{kind}-file={tmp_path / file}" for kind, file in files.items()]
    ends(EtcdProcess(tmp_path, *secure, "--client-cert-auth", scheme="https"))
    lab = start("ring,4", "--stable-after=0.1", "--splits=even", controller=False)
    arguments = ETCD + certificates.options("etcd", tmp_path, "controller")
    standby = ends(start_pair(lab, arguments, arguments))
    fail_once(lab, "s1-s2")
    made = reserve(lab, "h1", "h3", mbps=100)
    at_rest(lab)  # other traffic has left its path, so old groups are to be swept
    shown, before = outages(lab), rules(lab)

    with without_loss(lab, ("h1", "h3"), ("h2", "h1")):
        lab.controller.kill()
        take_over(lab, standby)
    assert outages(lab) == shown
    assert are_held(lab, made)
    assert rules(lab) == before
    lab.failures.cut("s2-s3")
    lab.controller.wait_until_converged(links_down=1)


def test_a_leader_that_was_paused_or_cut_off_changes_nothing_afterwards(start, ends, tmp_path):
    ends(EtcdProcess(tmp_path))
    lab = start("ring,4", "--stable-after=0.1", "--splits=even", controller=False)
    line = Line()
    second = ends(start_pair(lab, ETCD, [f"--etcd={line.address}"]))
    first = ends(lab.controller)

    os.kill(first.process.pid, signal.SIGSTOP)
    lab.failures.cut("s1-s2")  # news that it will act on when it wakes
    take_over(lab, second)
    fail_once(lab, "s1-s2")
    before = rules(lab)
    with without_loss(lab, ("h1", "h2")):
        os.kill(first.process.pid, signal.SIGCONT)
        wait_until_following(lab, first)
        assert rules(lab) == before

        line.whole = False  # so only the switches can tell it that it is replaced
        take_over(lab, first)
        wait_until_following(lab, second)
        assert rules(lab) == before
    assert "etcd at" in second.get("status")["problems"][0]
    assert tables_match_the_plan(lab)


def test_with_etcd_down_the_leader_carries_on_and_both_say_so(start, ends, tmp_path):
    etcd = ends(Server(tmp_path, ports=PORTS))
    etcd.want_login("fatewise", "correct horse")  # etcd forgets its tokens at a restart
    (tmp_path / "password").write_text("correct horse\n")
    login = [*ETCD, "--etcd-user=fatewise", f"--etcd-password-file={tmp_path}/password"]
    lab = start("ring,4", "--paths=1", "--backup=none", controller=False)
    standby, stream = ends(start_pair(lab, login, login)), lab.stream("h1", "h2")
    etcd.kill()
    wait_for(lambda: "etcd at 127.0.0.1:2379 does not answer" in problems(lab), "the problem")
    lab.failures.cut("s1-s2")
    lab.controller.wait_until_converged(links_down=1)
    assert len(busy_links(lab, stream)) == 3
    assert role(standby) == "standby"
    wait_for(lambda: "standby is behind" in str(standby.get("status")), "the standby to say so")
    etcd.start()
    wait_for(lambda: "s1-s2" in standby.get("history"), "the standby to catch up")
    wait_for(lambda: not standby.get("status")["problems"], "its problems to end")
    assert "horse" not in standby.log.read_text() + lab.controller.log.read_text()

    etcd.kill()
    lab.controller.kill()
    shutil.rmtree(tmp_path / "etcd")  # the standby's copy is now the only one
    etcd.start()
    take_over(lab, standby)
    assert [outage["link"] for outage in outages(lab)][:1] == ["s1-s2"]
