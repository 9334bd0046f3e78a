"""Asking a running controller."""

import json
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlencode

from controller_app.errors import FatewiseError, InputError
from controller_app.web.address import Address

TIMEOUT_S = 30.0


class Client:
    def __init__(self, address: Address) -> None:
        self.address = address

    def get(self, route: str, **query: str) -> Any:
        """The answer of `/api/v1/ROUTE`: parsed if it is JSON, else as text."""
        try:
            connection = HTTPConnection(*self.address, timeout=TIMEOUT_S)
            try:
                connection.request("GET", f"/api/v1/{route}?{urlencode(query)}")
                response = connection.getresponse()
                text = response.read().decode()
            finally:
                connection.close()
            if response.status == 200 and response.headers.get_content_type() == "text/csv":
                return text
            answer = json.loads(text)
        except OSError as error:
            raise FatewiseError(
                f"no controller answers at {self.address} ({error.strerror or error}). "
                "Start one with `fatewise run`, or give its address with --http."
            ) from None
        except (HTTPException, ValueError):
            raise FatewiseError(f"what answers at {self.address} is not Fatewise.") from None
        if response.status != 200:
            cause = answer.get("error") if isinstance(answer, dict) else None
            kind = InputError if response.status == 422 else FatewiseError
            raise kind(cause or f"{self.address} answered {response.status} {response.reason}.")
        return answer
