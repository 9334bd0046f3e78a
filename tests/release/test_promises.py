"""Programs written against any release still work, and what it stored still opens."""

import json
import shutil

import pytest

from tests.release import offered
from tests.release.offered import RELEASES

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, name):
    return json.loads((release / name).read_text())


def withdrawn(name, lines):
    promised = (line for r in RELEASES for line in (r / f"{name}.txt").read_text().splitlines())
    return sorted(set(promised) - set(lines))


def assert_includes(now, then, where=""):
    """Objects may have gained keys. The time of the answer is the one thing that may differ."""
    if isinstance(then, dict):
        for key in then.keys() - {"exported_at"}:
            assert_includes(now[key], then[key], f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for at, both in enumerate(zip(now, then, strict=True)):
            assert_includes(*both, f"{where}[{at}]")
    else:
        assert now == (pytest.approx(then) if isinstance(then, float) else then), where


def assert_shows_the_released_state(api, release):
    then = recorded(release, "stored.json")
    for pair in then["paths"]["pairs"]:
        del pair["downtime_min_per_year"]  # null until the first plan
    assert_includes(offered.stored(api, release), then)


def test_the_commands_and_flags_are_all_there():
    assert withdrawn("commands", offered.commands()) == []


def test_the_python_api_is_all_there():
    assert withdrawn("python", offered.python_api()) == []


def test_the_planning_commands_give_all_their_keys(tmp_path):
    assert withdrawn("offline", offered.offline_json(tmp_path)) == []


@each_release
def test_its_files_mean_what_they_did(release, fatewise, tmp_path):
    shutil.copytree(release / "files", tmp_path, dirs_exist_ok=True)
    then = recorded(release, "read.json")
    plan = fatewise("plan", "net.yaml", "--strategy=shortest", "--backup=none", "--json")
    assert_includes(plan.json, then.pop("plan"))
    for name, summary in then.items():
        assert_includes(fatewise("check", name, "--json").json, summary, name)
    assert fatewise("check", "fatewise.yaml", "--json").json["listen"] == "127.0.0.1:7653"


@each_release
def test_the_state_folder_of_a_killed_controller_opens_whole_again_and_again(release, tmp_path):
    shutil.unpack_archive(release / "state.tar.xz", tmp_path, filter="data")
    for _ in range(2):
        with offered.controller(f"--state={tmp_path}") as (api, _):
            assert_shows_the_released_state(api, release)
            assert [p for p in api.get("status")["problems"] if "since the last run" not in p] == []


@pytest.mark.parametrize("release", RELEASES[2:], ids=lambda folder: folder.name)
def test_its_backup_of_a_network_with_vlans_is_restored_whole(release, tmp_path):
    assert_includes(offered.restored(release, tmp_path), recorded(release, "vlans.json"))
