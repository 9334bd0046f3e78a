"""docs/tutorial.md, typed as it stands, with the command from the wheel and Debian's Mininet."""

import os
import re
import select
import shlex
import shutil
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from mininet_topos.emulation import ovs
from tests.lab.test_commands import TAME

ROOT = Path(__file__).parents[2]
#: What differs from run to run: all numbers but a few counts, and which of the equal ways is which.
VARYING = re.compile(
    r"(?<![\w.-])<?\d[\d,.:e+-]*(?![\d,.:e+%-]| (switches|links|down|cases))|north|middle|south"
)
PATIENCE_S = 60


def steps():
    """Each command after its prompt, and the lines that it is shown to print."""
    text = (ROOT / "docs/tutorial.md").read_text()
    typed = "".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL))
    found = re.split(r"^(\$|mininet>) (.*)\n", typed, flags=re.MULTILINE)[1:]
    return zip(found[::3], found[1::3], found[2::3], strict=True)


def shows(output, expected):
    """A line of the tutorial that ends in three dots is only the start of one."""
    plain = [" ".join(VARYING.sub("#", line).split()) for line in output.splitlines()]
    for line in expected.splitlines():
        start, dots, _ = " ".join(VARYING.sub("#", line).split()).partition("...")
        if start and not any(have.startswith(start) if dots else have == start for have in plain):
            return False
    return True


def until_prompt(mininet):
    said = b""
    while not said.endswith(b"mininet> "):
        assert select.select([mininet.stdout], [], [], PATIENCE_S)[0], said
        if not (more := os.read(mininet.stdout.fileno(), 4096)):
            break
        said += more
    return said.decode()


def test_the_tutorial(installed, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "tame.py").write_text(TAME)
    programs = {"fatewise": installed, ".venv/bin/fatewise": installed, "mn": "/usr/bin/mn"}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    mininet = None

    def enter(prompt, line):
        nonlocal mininet
        if prompt == "mininet>":
            os.write(mininet.stdin.fileno(), f"{line}\n".encode())
            return until_prompt(mininet)
        name, *words = shlex.split(line.removeprefix("sudo "))
        if name == "mn":
            words = ["--custom=tame.py", *words, *["--switch=ovs,datapath=user"] * (not kernel)]
            mininet = stack.enter_context(subprocess.Popen([programs[name], *words], **pipes))
            stack.callback(mininet.kill)
            return until_prompt(mininet)
        if words[0] == "run":
            stack.callback(stack.enter_context(subprocess.Popen([installed, *words])).kill)
            return ""
        return subprocess.run([programs[name], *words], **pipes, text=True).stdout

    with ExitStack() as stack:
        kernel = ovs.has_kernel_datapath()
        folder = Path(stack.enter_context(TemporaryDirectory(dir="/run")))
        stack.enter_context(ovs.private_open_vswitch(folder))
        for prompt, line, expected in steps():
            deadline = time.monotonic() + PATIENCE_S
            # A reader is slower than the programs. A question is asked again until it is ready.
            while not shows(output := enter(prompt, line), expected):
                is_question = line.startswith(("fatewise", "h1 iperf"))
                assert is_question and time.monotonic() < deadline, (line, output)
