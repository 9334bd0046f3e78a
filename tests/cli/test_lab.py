import os
import shutil
from pathlib import Path

import pytest

from mininet_topos.emulation import isolation


@pytest.fixture(autouse=True)
def outside(monkeypatch):
    """A run that has lab tests is already inside namespaces, and would skip the checks."""
    monkeypatch.setattr(isolation, "_inside", False)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("0 cut s1-s9", 'line 1: no link, risk or switch "s1-s9" in ring,4. Did you mean'),
        ("# start\n0 cutt s1", 'line 2: no command "cutt". Did you mean "cut"?'),
        ("cut s1", 'line 1: expected a number from 0 to 604800, not "cut"'),
        ("2 cut s1\n1 restore s1", "line 2: 1 s is before the line above"),
        ("0 traffic h1", "line 1: expected: traffic FROM TO [PER_SECOND]"),
        ("0 traffic h1 h7", 'line 1: no host "h7"'),
        ("0 silence s1-s2 s3", '"s3" is not an end of "s1-s2"'),
        ("0 cut 's1", "a quotation mark is not closed"),
        ("0 cut s1\n1 end\n2 cut s2", 'line 3: nothing can follow "end"'),
    ],
)
def test_a_script_is_checked_before_the_lab_is_built(fatewise, script, message):
    Path("bad.txt").write_text(script)
    result = fatewise("lab", "ring,4", "--script", "bad.txt")
    assert result.code == 2
    assert message in result.err


@pytest.mark.parametrize("topology", ["ring,1", "ring,x", "fattree,3", "conduit,2", "fattree,30"])
def test_a_bad_size_is_refused(fatewise, topology):
    result = fatewise("lab", topology)
    assert result.code == 2
    assert result.err.count(topology) == 1


def test_without_root_it_says_what_to_do(fatewise, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda program: program)
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    result = fatewise("demo")
    assert result.code == 1
    assert "needs root: sudo " in result.err


def test_without_a_program_it_names_the_package(fatewise, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda program: program not in ("mnexec", "ethtool"))
    result = fatewise("demo")
    assert result.code == 1
    assert "sudo apt install mininet ethtool" in result.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("expect loss h1 h2", "expect takes loss FROM TO MOST_MS"),
        ("expect loss h1 h2 soon", 'not "soon"'),
        ("expect reachable h1 h9", 'no host "h9"'),
        ("expect learned s1-s2", "at least two links"),
    ],
)
def test_an_expectation_is_checked_before_the_lab_is_built(fatewise, line, message):
    Path("bad.txt").write_text(f"0 {line}")
    result = fatewise("lab", "ring,4", "--script", "bad.txt")
    assert result.code == 2
    assert "line 1: " in result.err and message in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fail s1-s9", "--fail takes links, switches, risks, random:K, worst:K or a part's name"),
        ("--fail risks", "ring,4 has none"),
        ("--fail random:5", "K is from 1 to the number of links, 4"),
        ("--by fire", "--by is one of cut, silence, loss, flap"),
        ("--patience inf", "no inf or nan"),
        ("--report net.yaml", "ends in .html"),
        ("--junit nowhere/out.xml", "in a folder that exists"),
        ("--controller no-such-program", 'no program "no-such-program"'),
        ("--controller sh --strategy opr", "--strategy is for Fatewise"),
        ("--mtbf 5", "--mtbf needs --soak"),
        ("--soak 5 --speed 2", "--speed needs --replay"),
        ("--soak 5 --fail links", "a soak cuts by its schedule"),
        ("--soak 5 --hidden-groups 1", "has room for only 0"),
    ],
)
def test_a_drill_is_checked_before_the_lab_is_built(fatewise, options, message):
    result = fatewise("drill", "ring,4", *options.split())
    assert result.code == 2
    assert message in result.err


def test_each_domain_needs_a_port(fatewise):
    result = fatewise("lab", "domains", "--http-port=65534")
    assert (result.code, "each domain takes a port" in result.err) == (2, True)


def test_the_custom_file_s_path_is_printed(fatewise):
    assert "topos = " in Path(fatewise("lab", "--mn-custom").out.strip()).read_text()
