"""The controller killed, its state lost, and its disk full."""

import sqlite3
from contextlib import closing, contextmanager, suppress
from itertools import count

from controller_app.store.sqlite import FILE_NAME
from mininet_topos.isolation import run
from mininet_topos.waiting import wait_for
from tests.lab.proxy import BUNDLE_ADD, FLOW_MOD, GROUP_MOD, Proxy
from tests.lab.tables import tables_match_the_plan
from tests.lab.wire import at_rest, busy_links, outages, pair, problems, without_loss
from tests.simulation import LADDER

ONE_PATH = ["--paths=1", "--strategy=shortest", "--backup=none"]


def test_a_kill_in_the_middle_of_an_update_loses_nothing_with_or_without_bundles(start):
    lab = start("ring,5", "--stable-after=0.1")
    lab.failures.cut("s4-s5")
    lab.controller.wait_until_converged(links_down=1)
    lab.failures.restore("s4-s5")
    wait_for(lambda: pair(lab, "s4", "s5")["protected"], "the link's return")
    shown, usual = outages(lab), lab.controller.arguments
    lab.controller.kill()

    def restart(settings, kind=None, number=0):
        """The controller is killed as it sends that message."""
        lab.controller.arguments = usual + settings
        lab.controller.start()
        lab.controller.wait_until_started()
        process, counter = lab.controller.process, count(1)

        def on_order(message):
            if message[1] == kind and next(counter) == number:
                process.kill()

        Proxy("s1", "s2", on_order=on_order)
        Proxy("s3", "s4", "s5", on_order=on_order, has_bundles=False)
        return process

    with without_loss(lab, ("h1", "h3"), ("h3", "h1"), ("h4", "h2"), ("h2", "h5")):
        # With other settings, each start changes every pair. It dies at a different step of that.
        for settings, moment in (
            (ONE_PATH, (GROUP_MOD, 9)),
            ([], (BUNDLE_ADD, 5)),
            (ONE_PATH, (FLOW_MOD, 40)),
        ):
            restart(settings, *moment).wait(timeout=60)
        restart([])
        at_rest(lab, switches=5)
    wait_for(lambda: tables_match_the_plan(lab), "the planned tables")
    assert [s["bundles"] for s in lab.controller.get("switches")["switches"]] == [1, 1, 0, 0, 0]
    assert outages(lab) == shown


def test_with_a_damaged_database_it_takes_over_from_the_switches_and_leaves_the_file(start):
    lab = start("ring,5")
    lab.controller.process.terminate()
    lab.controller.process.wait()
    (lab.controller.state / FILE_NAME).write_text(rubbish := "rubbish " * 1000)
    with without_loss(lab, ("h1", "h3"), ("h5", "h2")):
        lab.controller.start()
        at_rest(lab, switches=5, links=5, hosts=5)
    (problem,) = lab.controller.get("status")["problems"]
    assert "cannot be used" in problem
    assert (lab.controller.state / FILE_NAME).read_text() == rubbish


def test_a_full_disk_and_a_locked_database_stop_nothing_and_lose_nothing(start, tmp_path):
    run("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", str(tmp_path))
    lab = start(LADDER, f"--state={tmp_path}", *ONE_PATH)
    stream = lab.stream("w", "e")

    @contextmanager
    def full_disk():
        with suppress(OSError):
            (tmp_path / "filler").write_bytes(bytes(8 << 20))
        yield "disk is full"
        (tmp_path / "filler").unlink()

    @contextmanager
    def lock():
        with closing(sqlite3.connect(tmp_path / FILE_NAME)) as other:
            other.execute("BEGIN IMMEDIATE")
            yield "locked"

    for failures, trouble in enumerate((full_disk, lock), start=1):
        with trouble() as cause:
            wait_for(lambda cause=cause: cause in problems(lab), "the problem")
            lab.failures.cut(busy_links(lab, stream)[1])
            lab.controller.wait_until_converged(links_down=failures)
            assert len(busy_links(lab, stream)) == 3
        wait_for(lambda: not problems(lab), "the problem to end")
    shown = [(row["link"], row["down"]) for row in outages(lab)]
    lab.controller.kill()
    lab.controller.start()
    lab.controller.wait_until_started()
    assert [(row["link"], row["down"]) for row in outages(lab)][:2] == shown
    lab.controller.kill()
    run("umount", "--lazy", str(tmp_path))
