"""What-ifs with traffic. The lab's test of the same name checks the loads against port counters."""

from collections import Counter
from itertools import combinations, permutations
from pathlib import Path

import pytest

from controller_app.formats.demands import read_demands
from controller_app.formats.topology.detect import load_topology

EXAMPLES = Path(__file__).parents[2] / "examples"
NET, TRAFFIC = str(EXAMPLES / "net.yaml"), f"--traffic={EXAMPLES / 'traffic.csv'}"
CONDUIT = NET, f"--history={EXAMPLES / 'outages.csv'}", "--fail=group-1"


def test_a_pair_is_moved_only_if_a_path_with_its_traffic_is_hit(fatewise):
    plans = fatewise("plan", *CONDUIT[:2], "--json").json["pairs"]
    found = fatewise("whatif", *CONDUIT, "--json").json
    hit = Counter()
    for plan in plans:
        working = [path for path in plan["paths"] if path["role"] == "working"]
        quickest_ms = min(path["latency_ms"] for path in working)
        broken = [p["latency_ms"] for p in working if {*p["links"]} & {*found["failed_links"]}]
        hit.update({"even": bool(broken), "mrc": any(ms <= 1.1 * quickest_ms for ms in broken)})
    assert found["counts"]["moved"] == hit["mrc"] < hit["even"]
    assert (
        fatewise("whatif", *CONDUIT, "--splits=even", "--json").json["counts"]["moved"]
        == hit["even"]
    )


def test_a_reservation_that_loses_its_only_path_is_named_and_loads_the_net(fatewise):
    each = "- {{source: {}, target: {}, mbps: 90, protection: none}}\n".format
    Path("held.yaml").write_text("reservations:\n" + each("ams", "fra") + each("par", "zrh"))
    whatif = "whatif", *CONDUIT, "--reservations=held.yaml"
    found = fatewise(*whatif, "--json").json
    assert found["reservations"] == [
        {"source": "ams", "target": "fra", "mbps": 90, "outcome": "safety-net"}
    ]
    assert [(o["link"], o["load_mbps"]) for o in found["overloaded"]] == [("par-zrh", 180)]
    assert "has no path left, and is lost" in fatewise(*whatif, "--safety-net=0").out


@pytest.mark.parametrize("how", ["--reroute=crankback", "--reroute=local", "--splits=even"])
def test_all_that_enters_a_switch_leaves_it_or_is_its_own(fatewise, how):
    topology = load_topology(NET)
    pairs = [*permutations(topology.switches, 2)]
    Path("all.csv").write_text("".join(f"{a},{b},{n}\n" for n, (a, b) in enumerate(pairs, start=1)))
    found = fatewise("whatif", *CONDUIT, "--fail=lon-par", "--traffic=all.csv", how, "--json").json
    left = Counter()
    for number, (source, target) in enumerate(pairs, start=1):
        left.update({source: number, target: -number})
    for load in found["loads"]:
        (far,) = {*topology.links[load["link"]].ends} - {load["from"]}
        left.update({load["from"]: -load["mbps"], far: load["mbps"]})
        assert not load["mbps"] or load["link"] not in found["failed_links"]
    assert found["lost_mbps"] == 0 and max(map(abs, left.values())) < 1e-3


def test_traffic_with_no_way_left_is_lost(fatewise):
    assert (
        fatewise("whatif", NET, "--fail=vie", TRAFFIC, "--json").json["lost_mbps"] == 50 + 20 + 45
    )


def test_survival_names_the_failure_that_whatif_finds_heaviest(fatewise):
    heaviest = {
        r["failure"]: r for r in fatewise("survival", NET, TRAFFIC, "--json").json["heaviest"]
    }
    whatif = "whatif", NET, TRAFFIC, "--json"
    each = (
        fatewise(*whatif, *(f"--fail={k}" for k in ks))
        for ks in combinations(load_topology(NET).links, 1)
    )
    assert heaviest["1 link"]["mbps"] == max(found.json["loads"][0]["mbps"] for found in each)
    worst = heaviest["2 links"]
    again = fatewise(*whatif, *(f"--fail={link}" for link in worst["failed_links"])).json
    assert again["loads"][0].items() <= worst.items() and worst["mbps"] > heaviest["none"]["mbps"]


FORMS = {
    "a list": "source,target,mbps\nams,vie,1500\nvie,ams,0.5\n",
    "no headings": "ams,vie,1000\nvie,ams,500 kbit/s\nams,vie,500\n",
    "a spreadsheet's": "Busy hour;;\n\nTo;From;Rate (Gbit/s)\nvie;ams;1,5\nams;vie;0,0005\n",
    "a square": ",ams,fra,vie\nams,-,0,1500\nfra,,,\nvie,0.5,0,7\n",
    "SNDlib's": "?SNDlib\nDEMANDS (\n a ( ams vie ) 1 1500.0 UNLIMITED\n b ( vie ams ) 1 0.5 9\n)",
    "its XML": '<network xmlns="http://sndlib.zib.de/network"><demands>'
    + "".join(
        f'<demand id="d"><source>{a}</source><target>{b}</target>'
        f"<demandValue> {n} </demandValue></demand>"
        for a, b, n in (("ams", "vie", 1500), ("vie", "ams", 0.5))
    )
    + "</demands></network>",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_each_form_of_a_matrix_means_the_same(tmp_path, text):
    (tmp_path / "matrix").write_text(text)
    found = read_demands(tmp_path / "matrix", load_topology(NET))
    assert found == pytest.approx({("ams", "vie"): 1500, ("vie", "ams"): 0.5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,mbps\nams,vei,5\n", 'row 2: no switch "vei"'),
        ("source,target,mbps\nams,vie,-5\n", 'row 2: "-5" is not a number of 0 or more'),
        ("source,target,mbps\nams,vie,1,5\n", "row 2: expected 3 cells, and found 4"),
        ("source,target,mbps\nams,ams,5\n", "no traffic between two switches"),
        (",ams,vei,fra\nams,0,1,2\n", 'no switch "vei"'),
        ("1 2\n3 4\n", "expected the headings"),
        ("<network>", "not SNDlib's XML"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_place(fatewise, text, message):
    Path("matrix").write_text(text)
    refused = fatewise("whatif", NET, "--fail=ams-fra", "--traffic=matrix")
    assert refused.code == 2 and message in refused.err
