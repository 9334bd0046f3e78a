"""A lab's address: the dashboard, the lab's own state and controls, and the controller's API.

The lab serves the page itself, so that it carries on while the controller is dead. The controls
need a token in a header. Another web page can neither learn that, nor send such a header here.
"""

import hmac
import logging
import os
import secrets
import socket
import threading
from http.client import HTTPConnection, HTTPException
from typing import Any

from flask import Flask, Response, abort, request
from werkzeug import exceptions
from werkzeug.serving import make_server

from controller_app.address import Address
from controller_app.errors import FatewiseError, InputError
from controller_app.web.access import check_access, is_local
from controller_app.web.page import add_dashboard
from mininet_topos.emulation.controller import addresses
from mininet_topos.page.presenter import Presenter

MAX_COMMAND_BYTES = 1 << 16
LAST_PORT = 65535
_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]
_OF_ONE_HOP = {"connection", "transfer-encoding", "expect", "server", "date"}


class WebServer:
    """Make it before entering the namespace, and start it after: a socket keeps its network."""

    def __init__(self, port: int | None, number: int = 0) -> None:
        """For that controller, so many ports after `port`, or with 0 on any that is free.

        Without a port it takes the usual one, or else any free one.
        """
        self._number, usual = number, addresses(number)[1]
        wanted = usual.port if port is None else port and port + number
        if wanted > LAST_PORT:
            raise InputError(f"--http-port {port}: each domain takes a port, up to {LAST_PORT}.")
        try:
            self._socket = socket.create_server((usual.host, wanted))
        except OSError as error:
            if port is not None:
                cause = os.strerror(error.errno or 0)
                raise FatewiseError(f"cannot listen on port {wanted}: {cause}.") from None
            self._socket = socket.create_server((usual.host, 0))
        self.address = Address(*self._socket.getsockname())
        self._token = secrets.token_urlsafe(16)

    @property
    def url(self) -> str:
        return f"http://{self.address}/"

    @property
    def url_with_controls(self) -> str:
        """A browser sends a fragment nowhere."""
        return f"{self.url}#lab={self._token}"

    def start(self, presenter: Presenter) -> None:
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        app = self._app(presenter)
        server = make_server(*self.address, app, threaded=True, fd=self._socket.fileno())
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def _app(self, presenter: Presenter) -> Flask:
        app = Flask(__name__, static_folder=None)
        app.url_map.merge_slashes = False
        add_dashboard(app)

        def state() -> Any:
            return presenter.state() | {"controller": self._number, "controls": self._has_token()}

        @app.get("/lab/<any(state, network):what>")
        def read(what: str) -> Any:
            check_access(None)
            return presenter.network() if what == "network" else state()

        @app.get("/lab/controllers/<int:number>/<path:_>")
        def read_controller(number: int, _: str) -> Response:
            """So that one page can show any domain."""
            if number >= len(presenter.lab.controllers):
                abort(404)
            return _pass_on(number, f"/{request.environ['RAW_URI'].split('/', 4)[-1]}")

        @app.route("/<path:_>", methods=_METHODS)
        def ask_own_controller(_: str) -> Response:
            return _pass_on(self._number, request.environ["RAW_URI"])

        @app.post("/lab/commands")
        def command() -> Any:
            if not self._has_token():
                abort(403, "this needs the token in the address that the lab printed.")
            request.max_content_length = MAX_COMMAND_BYTES
            words = request.get_json()
            if not (isinstance(words, list) and all(isinstance(word, str) for word in words)):
                raise InputError("expected a command, as a list of words.")
            presenter.perform(words)
            return state()

        app.register_error_handler(FatewiseError, lambda error: ({"error": str(error)}, 422))
        app.register_error_handler(
            exceptions.HTTPException, lambda error: ({"error": error.description}, error.code)
        )
        return app

    def _has_token(self) -> bool:
        shown = request.headers.get("X-Lab-Token", "").encode(errors="replace")
        return is_local() and hmac.compare_digest(shown, self._token.encode())


def _pass_on(number: int, target: str) -> Response:
    """With its Host and Origin, so that the controller's own guard still holds."""
    headers = {key: text for key, text in request.headers if key.lower() not in _OF_ONE_HOP}
    body = request.stream if request.content_length else request.get_data() or None
    connection = HTTPConnection(*addresses(number)[1])
    try:
        connection.request(request.method, target, body, headers)
        answer = connection.getresponse()
        kept = [(key, text) for key, text in answer.getheaders() if key.lower() not in _OF_ONE_HOP]
        return Response(answer.read(), answer.status, kept)
    except (OSError, HTTPException):
        abort(502, "the lab's controller is not running.")
    finally:
        connection.close()
