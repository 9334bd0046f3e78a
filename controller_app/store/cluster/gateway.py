"""One etcd member's JSON gateway: finding it, logging in, and saying why a request has failed."""

import os
from typing import Any

import requests

from controller_app.address import Address, Login, Tls
from controller_app.errors import FatewiseError

TIMEOUT_S = 1.0
#: etcd hashes a password slowly, on purpose.
LOGIN_TIMEOUT_S = 5.0

#: etcd's words for a token that is missing, has expired, or is older than a change to the roles.
_LOG_IN_AGAIN = "user name is empty", "invalid auth token", "revision of auth store is old"
_TOO_LARGE = "request is too large", "larger than max", "too many operations"
#: What to do, by etcd's words.
_ADVICE = {
    "user name is empty": "It wants a login: give --etcd-user and --etcd-password-file",
    "authentication failed": "Check --etcd-user and its password",
    "permission denied": "The role of --etcd-user must read and write the prefix /fatewise/",
    "CommonName": "With a login, --etcd-cert must have no common name",
    "database space exceeded": "Compact and defragment it, and run `etcdctl alarm disarm`",
}


class EtcdError(FatewiseError):
    """A request to etcd has failed."""


class Refused(EtcdError):
    """etcd has answered, and would answer the same again."""


class TooLarge(Refused):
    """The request or its answer is more than this etcd takes at once."""


class Gateway:
    """It logs in when etcd asks for that, so authentication can be turned on while it runs."""

    def __init__(self, member: Address, tls: Tls | None, login: Login | None) -> None:
        self.member, self._login = member, login
        self._url = f"{'https' if tls else 'http'}://{member}"
        #: etcd 3.3 serves only the second. The last that worked comes first.
        self._apis = ["v3", "v3beta"]
        self._session = requests.Session()
        self._session.trust_env = False  # no proxy, and no other authority than the one given
        if tls:
            self._session.verify = str(tls.ca)
            if tls.cert and tls.key:
                self._session.cert = os.fspath(tls.cert), os.fspath(tls.key)

    def post(self, route: str, request: object) -> Any:
        try:
            answer = self._send(route, request, TIMEOUT_S)
            if not answer.ok and any(words in answer.text for words in _LOG_IN_AGAIN):
                self._log_in()
                answer = self._send(route, request, TIMEOUT_S)
            return self._read(answer)
        except requests.exceptions.SSLError:
            cause = "fails TLS: check --etcd-ca, --etcd-cert and --etcd-key"
        except requests.RequestException:
            cause = "does not answer"
        # An etcd that has lost its data never answers to a token from before.
        self._session.headers.pop("Authorization", None)
        raise EtcdError(f"etcd at {self.member} {cause}")

    def _log_in(self) -> None:
        self._session.headers.pop("Authorization", None)
        if self._login:
            request = {"name": self._login.user, "password": self._login.password}
            answer = self._send("auth/authenticate", request, LOGIN_TIMEOUT_S)
            if "authentication is not enabled" not in answer.text:
                self._session.headers["Authorization"] = self._read(answer)["token"]

    def _send(self, route: str, request: object, timeout_s: float) -> requests.Response:
        for api in self._apis:
            answer = self._session.post(
                f"{self._url}/{api}/{route}", json=request, timeout=timeout_s, allow_redirects=False
            )
            # etcd's own "not found", as for a lease, names an error.
            if answer.status_code != requests.codes.not_found or "etcdserver:" in answer.text:
                self._apis.sort(key=api.__ne__)
                return answer
        raise Refused(self._why_not_found())

    def _why_not_found(self) -> str:
        answer = self._session.get(f"{self._url}/version", timeout=TIMEOUT_S, allow_redirects=False)
        version = str(_fields(answer).get("etcdserver", ""))[:20]
        if not version:
            return f"what answers at {self.member} is not etcd. Check --etcd"
        if version.startswith(("2.", "3.0.", "3.1.", "3.2.")):
            return f"etcd at {self.member} has version {version}, and 3.3 or later is needed"
        return (
            f"etcd {version} at {self.member} has its JSON gateway off, or this is its peer port. "
            "Add `enable-grpc-gateway: true` to its configuration file, and restart it"
        )

    def _read(self, answer: requests.Response) -> Any:
        fields = _fields(answer)
        if answer.status_code == requests.codes.ok and fields:
            return fields
        said = str(fields.get("message") or fields.get("error") or answer.text or answer.reason)
        if self._login:
            said = said.replace(self._login.password, "...")
        said = " ".join(said.removeprefix("etcdserver: ").split())[:200].rstrip(".")
        advice = "".join(f". {what}" for words, what in _ADVICE.items() if words in answer.text)
        message = f"etcd at {self.member} refuses: {said}{advice}"
        if any(words in answer.text for words in _TOO_LARGE):
            raise TooLarge(message)
        raise Refused(message) if advice else EtcdError(message)


def _fields(answer: requests.Response) -> dict[str, Any]:
    try:
        fields = answer.json()
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}
