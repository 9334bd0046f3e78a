"""Records what the checked-out release offers and stores. It needs root.

Usage: python -m tests.release.record FOLDER

Then delete from FOLDER/live.txt the lines that depend on timing or on the kernel.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from etcd3gw import client

from mininet_topos.emulation import etcd, isolation
from tests.release import offered


def record(target, scratch):
    def write(name, lines):
        (target / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))

    shutil.copytree(offered.FIRST_RELEASE / "files", target / "files", dirs_exist_ok=True)
    write("live", offered.live_json(scratch))
    shutil.copy(scratch / "history.json", target / "files")
    shutil.make_archive(target / "state", "xztar", scratch / "state")
    write("commands", offered.commands())
    write("python", offered.python_api())
    write("offline", offered.offline_json(scratch))
    shutil.copytree(target / "files", scratch, dirs_exist_ok=True)
    plan = offered.run("plan", "net.yaml", "--strategy=shortest", "--backup=none", cwd=scratch)
    files = ("net.yaml", "outages.csv", "history.json")
    read = {name: offered.run("check", name, cwd=scratch) for name in files}
    (target / "read.json").write_text(json.dumps({**read, "plan": plan}) + "\n")

    server = etcd.EtcdProcess(scratch)
    with offered.controller(f"--state={scratch}/state", f"--etcd={etcd.ADDRESS}") as (api, _):
        offered.wait(lambda: api.get("status")["role"] == "leader")
        (target / "stored.json").write_text(
            json.dumps(offered.stored(api, target), indent=1) + "\n"
        )
        found = client(api_path="/v3/").get_prefix("/fatewise/")
    keys = {about["key"].decode(): value.decode() for value, about in found if "lease" not in about}
    (target / "etcd.json").write_text(json.dumps(keys, indent=1) + "\n")
    server.kill()


def record_vlans(target, scratch):
    topology = shutil.copy(Path(__file__).parents[2] / "examples/vlans.yaml", target / "files")
    with offered.lab(topology, cwd=scratch) as (api, _):
        api.run("reserve", "10.0.10.1", "10.0.10.3", "5", "--vlan=10", "--burst=150")
        api.run("drain", "office-hall", "--reason=new optics")
        api.run("backup", str(target / "vlans.backup"))
    shown = offered.restored(target, scratch / "restored")
    (target / "vlans.json").write_text(json.dumps(shown, indent=1) + "\n")


if __name__ == "__main__":
    isolation.enter()
    with tempfile.TemporaryDirectory() as scratch:
        for part in (record, record_vlans):
            part(Path(sys.argv[1]).absolute(), Path(scratch))
