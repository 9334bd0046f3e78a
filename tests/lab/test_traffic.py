"""The traffic generator, on a machine that is too slow for it."""

import json
import os
import signal
import subprocess
import time

import pytest

from controller_app.launch import module_command
from mininet_topos.emulation.traffic import Stream
from mininet_topos.emulation.waiting import wait_for


@pytest.fixture
def slow(monkeypatch):
    """Less than 1,000 packets a second can be sent."""

    def send(stream, send=Stream._send):
        time.sleep(0.001)
        send(stream)

    monkeypatch.setattr(Stream, "_send", send)


def test_a_stream_that_falls_behind_reads_stops_and_keeps_the_time_of_a_cut(start, slow, caplog):
    lab = start("ring,2")
    stream = lab.stream("h1", "h2", rate_pps=10_000)
    wait_for(lambda: stream.loss(late_s=0).unsent, "the stream to fall behind")
    loss = stream.loss(late_s=10)
    assert loss.sent > 0 == loss.lost
    assert caplog.text.count("could not keep up with 10000 packets a second from h1 to h2") == 1

    lab.host("h2").cmd("ip link set h2-eth0 down")
    mark = stream.mark()
    wait_for(lambda: stream.mark() > mark + 300, "more packets")
    stream.stop()
    loss = stream.loss(mark, late_s=0)
    assert loss.unsent > loss.lost == loss.sent
    assert loss.lost_ms == loss.longest_gap_ms == pytest.approx((loss.sent + loss.unsent) / 10)


def test_the_lab_reports_the_packets_that_it_had_no_time_for(tmp_path):
    (tmp_path / "script").write_text("0 traffic h1 h2 200\n0 restore s1-s2\n600 end\n")
    command = module_command("controller_app", "lab", "ring,2", "--script=script", "--json")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as lab:
        next(line for line in lab.stderr if "restore" in line)
        os.killpg(lab.pid, signal.SIGSTOP)
        time.sleep(1)
        os.killpg(lab.pid, signal.SIGCONT)
        warning = next(line for line in lab.stderr if line.startswith("warning"))
        lab.send_signal(signal.SIGINT)
        rows = json.load(lab.stdout)["losses"]
    assert "could not keep up with 200 packets a second from h1 to h2" in warning
    assert any(row["unsent"] for row in rows)
