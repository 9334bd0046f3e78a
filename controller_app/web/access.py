"""Who may use the API.

A program on the controller's own machine needs no token. A web page in a browser there is no such
program: it shows itself by an Origin header, or by a Host that is not this machine's.
"""

import hmac

from flask import abort, request

from controller_app.address import is_loopback


def is_local() -> bool:
    host = request.host.rpartition("]")[0].lstrip("[") or request.host.partition(":")[0]
    return is_loopback(request.remote_addr or "") and is_loopback(host)


def check_access(token: str | None) -> None:
    shown = request.headers.get("Authorization", "").removeprefix("Bearer ")
    if token and hmac.compare_digest(shown.encode(errors="replace"), token.encode()):
        return
    if not is_local():
        if token:
            abort(401, "this needs the token, as in: Authorization: Bearer TOKEN")
        abort(403, "without a token, the API answers only to localhost and loopback addresses.")
    if request.method not in ("GET", "HEAD", "OPTIONS") and "Origin" in request.headers:
        abort(403, "a web page may not change anything without the token.")
