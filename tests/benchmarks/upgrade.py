"""An upgrade from each release under traffic, on Open vSwitch, with a drain and a reservation.

The network is flat. Its hosts send untagged or tagged frames, and one routes between two tags.
"""

from itertools import pairwise

from controller_app.network.vlans import PortVlans
from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import RELEASES, command_of, report
from tests.lab.vlans import hide_vlans, tagging, with_ports
from tests.lab.wire import at_rest, flowing, reserve, until_all_is_stable

MAP = "topozoo/Abilene"


def held(lab):
    """Each pair's paths, and what the operator has asked for."""
    get = lab.controller.get
    paths = {
        (pair["source"], pair["target"]): [path["links"] for path in pair["paths"]]
        for pair in get("paths")["pairs"]
    }
    reserved = [(each["id"], each["paths"]) for each in get("reservations")["reservations"]]
    return paths, ([drain["name"] for drain in get("drains")["drains"]], reserved)


def rows(release):
    switches = load_spec(MAP).topology.switches
    kinds = [PortVlans(1, frozenset({10, 20})), *[PortVlans(), tagging(10), tagging(20)] * 4]
    spec = with_ports(MAP, **{name: [kind] for name, kind in zip(switches, kinds, strict=False)})
    with RunningLab(spec, ["--stable-after=0.2"]) as lab:
        hide_vlans(lab)
        unknown = lab.controller.unknown_hosts  # a release lists an address once
        lab.controller.unknown_hosts = lambda macs: unknown({*macs})
        lab.controller.command = command_of(release)
        lab.start_controller()
        until_all_is_stable(lab)
        hosts = [host.name for host in lab.net.hosts]
        lab.controller.client.request("POST", "drains", {"name": min(lab.spec.topology.links)})
        reserve(lab, *hosts[:2], mbps=5, protection="none")
        streams = [lab.stream(*pair, rate_pps=200) for pair in pairwise([*hosts, hosts[0]])]
        at_rest(lab)
        for stream in streams:
            flowing(stream)
        marks, (old_paths, old_changes) = [stream.mark() for stream in streams], held(lab)
        lab.controller.kill()
        lab.controller.command = command_of("now")
        lab.restart_controller()
        at_rest(lab)
        losses = [stream.loss(mark, late_s=5) for stream, mark in zip(streams, marks, strict=True)]
        paths, changes = held(lab)
    lost, sent = (
        sum(loss.lost + loss.duplicated for loss in losses),
        sum(loss.sent for loss in losses),
    )
    moved = sum(paths[pair] != old_paths[pair] for pair in old_paths)
    yield f"From {release}: packets lost or doubled", f"{lost} of {sent:,}", 0, not lost
    target = ("", None) if release == "0.1.0" else (0, not moved)  # it planned otherwise
    yield "pairs whose paths changed", f"{moved // 2} of {len(old_paths) // 2}", *target
    yield "drain and reservation kept", changes == old_changes, True, changes == old_changes


if __name__ == "__main__":
    isolation.enter()
    report([row for release in RELEASES for row in rows(release)])
