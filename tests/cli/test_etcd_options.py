from pathlib import Path

import pytest

from controller_app.address import Login
from controller_app.cli.config import PASSWORD_VARIABLE, load_config


@pytest.fixture(autouse=True)
def no_password(monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)


def test_the_password_comes_from_its_file_or_else_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "a horse")
    (tmp_path / "password").write_bytes(b" another horse \r\n")
    (file := tmp_path / "fatewise.yaml").write_text("{etcd: 2379, etcd-user: u}")
    assert load_config(file, {}).startup.etcd_user == Login("u", "a horse")
    file.write_text("{etcd: 2379, etcd-user: u, etcd-password-file: password}")
    config = load_config(file, {})
    assert config.startup.etcd_user == Login("u", " another horse ")
    assert "horse" not in repr(config)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("etcd: 2379, etcd-user: u", "--etcd-user needs a password"),
        ("etcd: 2379, etcd-user: 'u:horse'", "--etcd-user takes a name alone"),
        ("etcd: 'u:horse@127.0.0.1:2379'", "--etcd takes no login"),
        ("etcd: 'https://127.0.0.1:2379'", "For TLS, give --etcd-ca"),
        ("etcd: 2379, etcd-user: u, etcd-password: horse", "etcd-password-file"),
        ("etcd: 2379, etcd-password-file: one", "needs --etcd-user"),
        ("etcd-user: u, etcd-password-file: one", "needs --etcd HOST:PORT"),
        ("etcd: 2379, etcd-user: u, etcd-password-file: two", "two: a password is one line"),
        ("etcd: 2379, etcd-user: u, etcd-password-file: none", "none: cannot read it"),
    ],
)
def test_a_wrong_login_is_refused_and_not_repeated(fatewise, options, error):
    Path("one").write_text("horse\n")
    Path("two").write_text("horse\nhorse\n")
    Path("fatewise.yaml").write_text(options.replace(", ", "\n"))
    result = fatewise("check", "fatewise.yaml")
    assert result.code == 2
    assert error in result.err
    assert "horse" not in result.out + result.err
