"""Real etcds on free ports of loopback, and a proxy that makes one behave as another would."""

import json
import re
import socket
import threading
from base64 import b64encode
from contextlib import ExitStack, closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests

from controller_app.address import Address
from mininet_topos.emulation.etcd import EtcdProcess
from mininet_topos.emulation.waiting import wait_for

#: It elects itself sooner, and so starts sooner.
QUICK = "--heartbeat-interval=20", "--election-timeout=200"


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


def ask(method, url, **request):
    with closing(requests.Session()) as session:
        session.trust_env = False
        return session.request(method, url, timeout=30, **request)


class Server(EtcdProcess):
    def __init__(self, folder, *arguments, ports=None):
        super().__init__(folder, *QUICK, *arguments, ports=ports or free_ports())
        self.member = Address.parse(self.address, "--etcd")

    def start(self):
        super().start()
        self.version = wait_for(self._version, "etcd to start")
        self.api = "/v3beta/" if self.version.startswith("3.3.") else "/v3/"

    def want_login(self, user, password, prefix="/fatewise/"):
        key, end = (b64encode(text.encode()).decode() for text in (prefix, prefix[:-1] + "0"))
        for route, request in (
            ("user/add", {"name": "root", "password": "root"}),
            ("role/add", {"name": "root"}),
            ("user/grant", {"user": "root", "role": "root"}),
            ("user/add", {"name": user, "password": password}),
            ("role/add", {"name": user}),
            ("role/grant", {"name": user, "perm": {"permType": 2, "key": key, "range_end": end}}),
            ("user/grant", {"user": user, "role": user}),
            ("enable", {}),
        ):
            url = f"http://{self.address}{self.api}auth/{route}"
            ask("POST", url, json=request).raise_for_status()

    def _version(self):
        with suppress(requests.RequestException):
            return ask("GET", f"http://{self.address}/version").json()["etcdserver"]


def three_members(folder):
    """Servers of one cluster. None answers until two have started."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(6)]
        ports = [each.getsockname()[1] for each in sockets]
    peers = [f"http://127.0.0.1:{port}" for port in ports[3:]]
    cluster = ",".join(f"m{at}={url}" for at, url in enumerate(peers))
    return [
        EtcdProcess(
            folder / f"m{at}",
            *(*QUICK, f"--name=m{at}", f"--initial-cluster={cluster}"),
            f"--initial-advertise-peer-urls={url}",
            ports=ports[at::3],
        )
        for at, url in enumerate(peers)
    ]


class Proxy(ExitStack):
    """`answer(path, request, forward)` gives a status and a body. `forward(path)` asks etcd."""

    def __init__(self, server, answer=lambda path, _, forward: forward(path)):
        super().__init__()
        self.answer, proxy = answer, self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                request = self.rfile.read(int(self.headers.get("Content-Length", 0)))

                def forward(path):
                    path = re.sub("^/v3(beta)?/", server.api, path)
                    found = ask(self.command, f"http://{server.address}{path}", data=request)
                    return found.status_code, found.content

                status, body = proxy.answer(self.path, request, forward)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(body)

            do_GET = do_POST

            def log_message(self, *_):
                pass

        http = self.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=http.serve_forever, args=[0.02], daemon=True).start()
        self.callback(http.shutdown)
        self.member = Address(*http.server_address)


def as_version_3_3(path, _, forward):
    """As 3.3.15 was seen to differ: its paths, and a limit on its answers."""
    if path.startswith("/v3/") or path in ("/v3beta/lease/revoke", "/v3beta/lease/timetolive"):
        return 404, b"404 page not found"
    status, body = forward(path)
    if (size := len(body) * 3 // 4) > 4 << 20:
        error = f"grpc: received message larger than max ({size} vs. 4194304)"
        return 403, json.dumps({"error": error, "code": 8}).encode()
    return status, body
