"""Who may use the API.

A program on the controller's own machine needs no token. A web page in a browser there is no such
program: it shows itself by an Origin header, or by a Host that is not this machine's.
"""

import hmac
import os
from pathlib import Path

from flask import abort, request

from controller_app.address import is_loopback
from controller_app.errors import InputError
from controller_app.formats.text import read_text
from controller_app.web.client import TOKEN_VARIABLE

SHORTEST_TOKEN = 16


def read_token(file: Path | None) -> str | None:
    token = (read_text(file, limit_mb=1) if file else os.environ.get(TOKEN_VARIABLE, "")).strip()
    if token and not (len(token) >= SHORTEST_TOKEN and token.isascii() and token.isprintable()):
        raise InputError(
            f"{file or TOKEN_VARIABLE}: a token is one line of at least {SHORTEST_TOKEN} ASCII "
            "characters. Make one with: openssl rand -hex 24"
        )
    return token or None


def check_access(token: str | None) -> None:
    shown = request.headers.get("Authorization", "").removeprefix("Bearer ")
    if token and hmac.compare_digest(shown.encode(errors="replace"), token.encode()):
        return
    host = request.host.rpartition("]")[0].lstrip("[") or request.host.partition(":")[0]
    if not (is_loopback(request.remote_addr or "") and is_loopback(host)):
        if token:
            abort(401, "this needs the token, as in: Authorization: Bearer TOKEN")
        abort(403, "without a token, the API answers only to localhost and loopback addresses.")
    if request.method not in ("GET", "HEAD", "OPTIONS") and "Origin" in request.headers:
        abort(403, "a web page may not change anything without the token.")
