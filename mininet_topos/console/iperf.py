"""`iperf` at the prompt. Mininet's own waits for a line that iperf 2.1 no longer prints."""

import re
import shutil
import subprocess
from collections.abc import Sequence
from typing import Any

from controller_app.errors import FatewiseError
from mininet_topos.emulation.waiting import wait_for

PORT, SECONDS = 5201, 5


def iperf(hosts: Sequence[Any], udp_rate: str | None = None) -> str:
    """The rate that arrived, such as "9.56 Mbits/sec"."""
    if not shutil.which("iperf"):
        raise FatewiseError("this needs iperf. On Debian or Ubuntu: sudo apt install iperf")
    client, server = hosts
    both = ["iperf", f"-p{PORT}", *["-u"] * bool(udp_rate)]
    pipes: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with server.popen([*both, "-s", "-P1"], **pipes) as serving:
        try:
            wait_for(lambda: server.pexec(["ss", "-Hlntu", f"sport = {PORT}"])[0], "iperf", 10)
            sending = [
                *both,
                f"-t{SECONDS}",
                "-c",
                server.IP(),
                *[f"-b{udp_rate}"] * bool(udp_rate),
            ]
            said, errors, _ = client.pexec(["timeout", str(4 * SECONDS), *sending])
        finally:
            serving.terminate()
        rates: list[str] = re.findall(r"[\d.]+ \w+/sec", serving.communicate()[0])
    if not rates:
        cause = (errors or said).strip().rpartition("\n")[2]
        raise FatewiseError(f"nothing arrived from {client} at {server}. {cause}")
    return rates[-1]
