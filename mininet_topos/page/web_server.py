"""A lab's address: the dashboard, the lab's own state and controls, and the controller's API.

The lab serves the page itself, so that it carries on while the controller is dead. The controls
need a token in a header. Another web page can neither learn that, nor send such a header here.
"""

import hmac
import logging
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
_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]
_OF_ONE_HOP = {"connection", "transfer-encoding", "expect", "server", "date"}


class WebServer:
    """Make it before entering the namespace, and start it after: a socket keeps its network."""

    def __init__(self, port: int | None, number: int = 0) -> None:
        """For that controller. Without a port it takes the usual one, or else any free one."""
        self._inside = inside = addresses(number)[1]
        try:
            self._socket = socket.create_server(
                (inside.host, inside.port if port is None else port)
            )
        except OSError as error:
            if port is not None:
                raise FatewiseError(f"cannot listen on port {port}: {error.strerror}.") from None
            self._socket = socket.create_server((inside.host, 0))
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

        @app.get("/lab/<any(state, network):what>")
        def read(what: str) -> Any:
            check_access(None)
            return presenter.network() if what == "network" else presenter.state(self._inside)

        @app.post("/lab/commands")
        def command() -> Any:
            shown = request.headers.get("X-Lab-Token", "").encode(errors="replace")
            if not (is_local() and hmac.compare_digest(shown, self._token.encode())):
                abort(403, "this needs the token in the address that the lab printed.")
            request.max_content_length = MAX_COMMAND_BYTES
            words = request.get_json()
            if not (isinstance(words, list) and all(isinstance(word, str) for word in words)):
                raise InputError("expected a command, as a list of words.")
            presenter.perform(words)
            return presenter.state(self._inside)

        app.add_url_rule("/<path:_>", "controller", self._pass_on, methods=_METHODS)
        app.register_error_handler(FatewiseError, lambda error: ({"error": str(error)}, 422))
        app.register_error_handler(
            exceptions.HTTPException, lambda error: ({"error": error.description}, error.code)
        )
        return app

    def _pass_on(self, _: str) -> Response:
        """With its Host and Origin, so that the controller's own guard still holds."""
        headers = {key: text for key, text in request.headers if key.lower() not in _OF_ONE_HOP}
        body = request.stream if request.content_length else request.get_data() or None
        connection = HTTPConnection(*self._inside)
        try:
            connection.request(request.method, request.environ["RAW_URI"], body, headers)
            answer = connection.getresponse()
            kept = [
                (key, text) for key, text in answer.getheaders() if key.lower() not in _OF_ONE_HOP
            ]
            return Response(answer.read(), answer.status, kept)
        except (OSError, HTTPException):
            abort(502, "the lab's controller is not running.")
        finally:
            connection.close()
