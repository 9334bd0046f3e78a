"""The dashboard's files, which a controller serves, and so does a lab."""

from pathlib import Path

from flask import Flask, Response, send_from_directory

_FOLDER = Path(__file__).parent / "dashboard"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def add_dashboard(app: Flask) -> None:
    """Serve the files. They say nothing of the network, so they need no token."""

    def file(name: str = "index.html") -> Response:
        return send_from_directory(_FOLDER, name, max_age=0)

    def with_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    for path in ("/", "/dashboard/<name>"):
        app.add_url_rule(path, path, file)
    app.after_request(with_headers)
