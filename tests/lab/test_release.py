"""The promises of tests/release that need switches or an etcd."""

from contextlib import ExitStack

from etcd3gw import client

from mininet_topos.emulation import etcd
from tests.release import offered
from tests.release.test_promises import (
    assert_shows_the_released_state,
    each_release,
    recorded,
    withdrawn,
)


def test_a_live_controller_gives_all_the_routes_keys_and_metrics_of_the_releases(tmp_path):
    assert withdrawn("live", offered.live_json(tmp_path)) == []


@each_release
def test_the_state_that_a_release_left_in_etcd_opens_whole(release, tmp_path):
    with ExitStack() as stack:
        stack.callback(etcd.EtcdProcess(tmp_path).kill)
        server = client(api_path="/v3/")
        offered.wait(lambda: answers(server))
        for key, value in recorded(release, "etcd.json").items():
            server.put(key, value)
        arguments = f"--state={tmp_path}/empty", f"--etcd={etcd.ADDRESS}"
        api, _ = stack.enter_context(offered.controller(*arguments))
        offered.wait(lambda: api.get("status")["role"] == "leader")
        assert_shows_the_released_state(api, release)


def answers(server):
    try:
        return server.put("ready", "yes")
    except Exception:
        return False
