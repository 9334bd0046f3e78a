"""Asking a running controller."""

import getpass
import json
import logging
import os
import socket
from http.client import HTTPConnection, HTTPException, IncompleteRead
from typing import Any
from urllib.parse import quote, urlencode

from controller_app.address import Address
from controller_app.errors import Conflict, FatewiseError, InputError, Unreachable

TIMEOUT_S = 30.0
TOKEN_VARIABLE = "FATEWISE_TOKEN"
WARNING_HEADER, USER_HEADER = "Fatewise-Warning", "Fatewise-User"
BACKUP_TYPE = "application/vnd.sqlite3"

log = logging.getLogger(__name__)


class Client:
    """Calls the HTTP API, and raises its refusals as errors. It logs its warnings."""

    def __init__(self, address: Address) -> None:
        self.address = address

    def get(self, route: str, **query: str | list[str]) -> Any:
        """The answer of `/api/v1/ROUTE`: parsed if it is JSON, else as text."""
        return self.request("GET", f"{route}?{urlencode(query, doseq=True)}")

    def request(
        self, method: str, route: str, body: object = None, timeout_s: float = TIMEOUT_S
    ) -> Any:
        """A body that is text is sent as CSV."""
        is_text = isinstance(body, str)
        data = (str(body) if is_text else json.dumps(body)).encode() if body else None
        headers = {"Content-Type": "text/csv" if is_text else "application/json"}
        if method != "GET":
            headers[USER_HEADER] = quote(_user(), safe="@", errors="replace")
        if token := os.environ.get(TOKEN_VARIABLE, "").strip():
            headers["Authorization"] = f"Bearer {token}"
        try:
            connection = HTTPConnection(*self.address, timeout=timeout_s)
            try:
                connection.request(method, f"/api/v1/{route}", data, headers)
                response = connection.getresponse()
                content = response.read()
            finally:
                connection.close()
            given = response.headers.get_content_type()
            if response.status == 200 and given in ("text/csv", BACKUP_TYPE):
                return content if given == BACKUP_TYPE else content.decode()
            answer = json.loads(content) if response.status != 204 else None
        except OSError as error:
            raise Unreachable(
                f"no controller answers at {self.address} ({error.strerror or error}). "
                "Start one with `fatewise run`, or give its address with --http."
            ) from None
        except IncompleteRead:
            raise Unreachable(f"the answer from {self.address} broke off. Try again.") from None
        except (HTTPException, ValueError):
            raise FatewiseError(f"what answers at {self.address} is not Fatewise.") from None
        if response.status >= 300:
            cause = answer.get("error") if isinstance(answer, dict) else None
            if response.status == 401:
                cause = f"{self.address} needs the right token. Put it in {TOKEN_VARIABLE}."
            kind = {404: InputError, 409: Conflict, 422: InputError}.get(
                response.status, FatewiseError
            )
            raise kind(cause or f"{self.address} answered {response.status} {response.reason}.")
        if warning := response.headers[WARNING_HEADER]:
            log.warning("%s", warning)
        return answer


def _user() -> str:
    """Who is at this terminal, and on which machine."""
    try:
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a user id with no name, as in a container
        name = str(os.getuid())
    return f"{name}@{socket.gethostname()}"
