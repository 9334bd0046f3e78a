"""The client, against real servers."""

import shutil

import pytest

from controller_app.address import Login
from controller_app.store.cluster import gateway
from controller_app.store.cluster.etcd import Etcd, Lease
from controller_app.store.cluster.gateway import EtcdError, Refused
from controller_app.store.cluster.mirror import Mirror
from tests.store.servers import Proxy, as_version_3_3, free_ports

PASSWORD = "correct horse ü"


def put(client, values):
    client.claim({"/fatewise/lock": "held"}, Lease(), {})
    assert client.write_while("/fatewise/lock", "held", values)


def test_version_3_3_gives_leases_and_more_than_it_can_send_at_once(etcd, stack):
    client = Etcd([stack.enter_context(Proxy(etcd(), as_version_3_3)).member])
    lease = client.grant(600)
    assert client.claim({"/leader": "1"}, lease, {})
    assert client.lease_of("/leader") == lease
    client.revoke(lease)
    assert client.lease_of("/leader") is None

    values = {str(number): str(number) * 1_000_000 for number in range(5)}
    for key, value in values.items():
        put(client, {f"/long/{key}": value})
    assert Mirror(client, "/long/").catch_up() == values


def test_a_gateway_that_is_off_is_named(etcd, tmp_path):
    ports = free_ports()
    url = f"http://127.0.0.1:{ports[0]}"
    (file := tmp_path / "etcd.yaml").write_text(
        f"{{data-dir: {tmp_path}/data, listen-client-urls: '{url}', advertise-client-urls: '{url}',"
        f" listen-peer-urls: 'http://127.0.0.1:{ports[1]}', enable-grpc-gateway: false}}"
    )
    server = etcd(f"--config-file={file}", ports=ports)
    if server.version.startswith("3.3."):
        pytest.skip("etcd 3.3 cannot turn its gateway off")
    with pytest.raises(Refused, match=r"gateway off.*`enable-grpc-gateway: true`"):
        Etcd([server.member]).head("/")


@pytest.mark.parametrize(
    ("version", "cause"),
    [(b'{"etcdserver": "3.2.26"}', "3.3 or later is needed"), (b"<html>", "is not etcd")],
)
def test_other_causes_of_not_found_are_named(stack, version, cause):
    other = Proxy(None, lambda path, *_: (200, version) if path == "/version" else (404, b""))
    with pytest.raises(Refused, match=cause):
        Etcd([stack.enter_context(other).member]).head("/")


def test_a_login_is_used_once_it_is_wanted_and_again_when_its_token_is_gone(etcd):
    server = etcd()
    client = Etcd([server.member], login=Login("fatewise", PASSWORD))
    put(client, {"/fatewise/a": "before"})
    server.want_login("fatewise", PASSWORD)
    put(client, {"/fatewise/b": "after"})
    client._gateways[0]._session.headers["Authorization"] = "expired.1"
    assert client.head("/fatewise/").count_of_keys == 3

    for login, prefix, advice in (
        (None, "/fatewise/", "give --etcd-user"),
        (Login("fatewise", "wrong horse"), "/fatewise/", "Check --etcd-user and its password"),
        (Login("fatewise", PASSWORD), "/other/", "must read and write the prefix"),
    ):
        with pytest.raises(Refused, match=advice) as refusal:
            Etcd([server.member], login=login).head(prefix)
        assert "horse" not in f"{refusal.value} {login}"


def test_a_token_is_given_up_when_etcd_has_lost_its_data(etcd, tmp_path, monkeypatch):
    (server := etcd()).want_login("fatewise", PASSWORD)
    client = Etcd([server.member], login=Login("fatewise", PASSWORD))
    put(client, {"/fatewise/a": "before"})
    server.kill()
    shutil.rmtree(tmp_path / "0")
    server.start()
    with monkeypatch.context() as patch, pytest.raises(EtcdError, match="does not answer"):
        patch.setattr(gateway, "TIMEOUT_S", 0.2)
        client.head("/fatewise/")
    assert client.head("/fatewise/").count_of_keys == 0


def test_a_password_that_a_server_repeats_is_not_shown(stack):
    def answer(path, request, _):
        return 400, request if path.endswith("authenticate") else b"user name is empty"

    client = Etcd([stack.enter_context(Proxy(None, answer)).member], login=Login("u", "horse"))
    with pytest.raises(EtcdError, match=r'"password": "\.\.\."'):
        client.head("/")


def test_a_mirror_follows_deletions_and_a_loss_of_all_data(etcd, tmp_path):
    server = etcd()
    mirror = Mirror(client := Etcd([server.member]), "/m/")
    for hundred in range(5):
        put(client, {f"/m/{100 * hundred + n}": "old" for n in range(100)})
    assert len(mirror.catch_up()) == 500
    assert mirror.catch_up() is None
    put(client, {"/m/0": None, "/m/new": "new"})
    assert (mirror.catch_up(), len(mirror.values)) == ({"new": "new"}, 500)

    server.kill()
    shutil.rmtree(tmp_path / "0")
    server.start()
    for number in range(10, 0, -1):  # until its revision has passed the former one
        put(client, {f"/m/{number}": "again"})
    mirror.catch_up()
    assert mirror.values == {str(number): "again" for number in range(1, 11)}
