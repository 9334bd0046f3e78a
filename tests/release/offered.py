"""What a release offers to programs, as sets of lines that a later release may only add to.

All of it is found from outside: through the command, the HTTP API and the exported names.
"""

import dataclasses
import inspect
import json
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import typer
from prometheus_client.parser import text_string_to_metric_families

import controller_app
import mininet_topos

FATEWISE = str(Path(sys.executable).with_name("fatewise"))
FIRST_RELEASE = Path(__file__).with_name("04e1cf4")
RELEASES = [FIRST_RELEASE, *map(Path(__file__).with_name, ("0.2.0", "0.3.0"))]

#: Objects whose keys are users' names.
_BY_NAME = {"tables"}
_OFFLINE = (
    "check net.yaml",
    "check outages.csv --topology net.yaml",
    "check fatewise.yaml",
    "check history.json",
    "risks outages.csv --topology net.yaml",
    "plan net.yaml --history outages.csv --strategy suurballe --backup none",
    "plan net.yaml --strategy opr --between ams vie",
    "whatif net.yaml --history outages.csv --fail group-1",
    "evaluate net.yaml --history outages.csv --strategy ahw",
    "domains net.yaml --no-transit centre",
    "reproduce domains --quick --out study",
)


def keys(value, where):
    """Each key at any depth, and the JSON type of its value unless that is null."""
    if isinstance(value, dict):
        for key, inner in value.items():
            named = where.rpartition(".")[2] in _BY_NAME
            yield from keys(inner, f"{where}.{'*' if named else key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{where}[]")
    elif value is not None:
        yield f"{where}: {({bool: 'boolean', str: 'string'}).get(type(value), 'number')}"
    yield where


def commands():
    """With each flag's default, and how many values it takes."""
    from controller_app.cli.main import _app

    root = typer.main.get_command(_app(wanted=[]))
    for name, command in {"": root, **root.commands}.items():
        yield (name := f"fatewise {name}".strip())
        for at, found in enumerate(p for p in command.params if p.param_type_name == "argument"):
            yield f"{name} argument {at + 1}: {found.name}, default {found.default}"
        for found in (p for p in command.params if p.param_type_name == "option"):
            values = "no" if found.is_flag else "repeated" if found.multiple else found.nargs
            for flag in (*found.opts, *found.secondary_opts):
                yield f"{name} {flag}: {values} values"
                if found.default is not None:
                    yield f"{name} {flag}: default {found.default}"


def python_api():
    packages = controller_app, mininet_topos
    for name, found in {name: getattr(p, name) for p in packages for name in p.__all__}.items():
        yield name
        if inspect.isclass(found):
            yield from (f"{name}.{a}" for a in vars(found) if not a.startswith("_"))
            yield from (f"{name} is a {b.__name__}" for b in found.__mro__[1:-1] if _builtin(b))
        if inspect.isfunction(found) or dataclasses.is_dataclass(found):
            for at, given in enumerate(inspect.signature(found).parameters.values(), start=1):
                yield f"{name}({given.name}=)"
                if given.kind is not given.KEYWORD_ONLY:
                    yield f"{name}({given.name}) is argument {at}"
                if given.default is not given.empty:
                    plain = not dataclasses.is_dataclass(given.default)
                    yield f"{name}({given.name}) is optional" + f": {given.default!r}" * plain
    yield from (f"mn --topo {name}" for name in import_module("mininet_topos.custom").topos)
    yield from (f"lab: {name}" for name in import_module("mininet_topos.console.actions").COMMANDS)


def offline_json(folder):
    shutil.copytree(FIRST_RELEASE / "files", folder, dirs_exist_ok=True)
    for line in _OFFLINE:
        yield from keys(run(*line.split(), cwd=folder), line)


def live_json(folder):
    """Of a lab. It leaves the state of a killed controller in `folder`/state."""
    options = "--hide-risks", "--stable-after=0.1", "--state=state"
    with lab("conduit", *options, cwd=folder) as (api, process):
        _teach_two_groups(api, folder)
        for command, down in (("cut c-east", 1), ("restore c-east", 0), ("cut a-east", 1)):
            print(command, file=process.stdin, flush=True)
            wait(lambda down=down: api.get("status")["links_down"] == down)
        wait(lambda: sum(not link["stable"] for link in api.get("links")["links"]) == 1)
        wait(lambda: api.get("status")["converged"])
        yield from _changes(api, folder)
        for line in ("status", "paths", "history", "drain", "reserve", "domains"):
            yield from keys(api.run(line), line)
        for route in (
            *("status", "switches", "links", "hosts", "paths", "paths?source=west&target=east"),
            *("risks", "events", "drains", "reservations", "history?format=json", "domains"),
            *("whatif?fail=a", "links?limit=1&offset=1", "paths?source=nowhere"),
        ):
            yield from api.described("GET", route)
        yield f"GET history: {api.get('history').splitlines()[0]}"
        yield from _metrics(api.ask("GET", "/metrics")[1])
        yield from keys(api.ask("GET", "/healthz")[1], "GET /healthz")
        description = api.get("openapi.json")
        yield from _properties(description["components"]["schemas"], "schema")
        for path, methods in description["paths"].items():
            yield from (f"{m.upper()} {path}" for m in methods if m != "parameters")
    (folder / "script").write_text("0 traffic h1 h2 100\n0.2 cut s1-s2\n0.4 end\n")
    yield from keys(run("lab", "ring,3", "--script=script", cwd=folder), "lab")
    with lab("domains", cwd=folder) as (api, _):
        yield from api.described("GET", "domains")


def stored(api, release):
    """What a controller with no switches shows of the state that it was started on."""
    routes = "history?format=json", "switches", "links", "hosts", "paths", "reservations", "drains"
    shown = {route: api.get(route) for route in routes}
    killed_at = json.loads((release / "files/history.json").read_text())["exported_at"]
    for link in shown[routes[0]]["links"]:  # a drain starts a new span at each start
        link["spans"] = [span for span in link["spans"] if span["since"] <= killed_at]
    return shown


def restored(release, folder):
    """What a controller with no switches shows of a release's backup of a network with VLANs."""
    run("restore", str(release / "vlans.backup"), f"--state={folder}")
    with controller(f"--state={folder}", f"--topology={release}/files/vlans.yaml") as (api, _):
        return {route: api.get(route) for route in ("switches", "hosts", "reservations", "drains")}


def _teach_two_groups(api, folder):
    rows = ["link,down,up"]
    for days_ago in range(2, 50, 4):
        down = round(time.time()) - days_ago * 86400
        links = ("west-a", "west-b", "west-c") if days_ago % 8 == 2 else ("a-east", "b-east")
        rows += (f"{link},{down},{down + 600}" for link in links)
    (folder / "log.csv").write_text("\n".join(rows))
    api.run("history", "--import", str(folder / "log.csv"))


def _changes(api, folder):
    west, east = (host["mac"] for host in api.get("hosts")["hosts"])
    asked = {"source": west, "target": east, "protocol": "udp", "port": 5001, "mbps": 2}
    yield from api.described("POST", "reservations", asked)
    yield from api.described("POST", "reservations", asked | {"port": 1, "mbps": 400_000})
    made = api.run("reserve", "10.0.0.2", "10.0.0.1", "1")  # which has their addresses asked for
    yield from keys(made, "reserve A B MBPS")
    yield from api.described("GET", f"reservations/{made['id']}", shown_as="reservations/ID")
    yield from keys(api.run("reserve", "--release", made["id"]), "reserve --release")
    yield from api.described("POST", "drains", {"name": "west"})
    yield from keys(api.run("drain", "b"), "drain NAME")
    yield from keys(api.run("drain", "b", "--undo"), "drain --undo")
    yield from api.described("POST", "drains", {"name": "b-east"})
    outage = next(row for row in api.get("history").splitlines() if row.startswith("c-east"))
    since = outage.split(",")[1]
    yield from keys(api.run("history", "--maintenance=c-east", f"--since={since}"), "--maintenance")
    (conduit,) = (g["name"] for g in api.get("risks")["risks"] if len(g["links"]) == 3)
    yield from api.described("DELETE", f"risks/{conduit}", shown_as="risks/NAME")
    for option in ("--export", "--import"):
        yield from keys(api.run("history", option, str(folder / "history.json")), option)
    wait(lambda: all(d["delay_ms"] is not None for d in _first_link(api)["directions"]))


def _first_link(api):
    return api.get("links")["links"][0]


def _properties(schema, where):
    """These are also the keys of the lists that were empty."""
    for key, inner in schema.items() if isinstance(schema, dict) else ():
        if key == "properties":
            yield from (f"{where}.{name}" for name in inner)
        yield from _properties(inner, where if key in ("properties", "items") else f"{where}.{key}")


def _metrics(text):
    for family in text_string_to_metric_families(text):
        yield f"metric {family.name}: {family.type}"
        yield from (f"metric {s.name}{sorted(s.labels)}" for s in family.samples)


def _builtin(kind):
    return kind.__module__ == "builtins"


def run(*words, cwd=None):
    done = subprocess.run([FATEWISE, *words, "--json"], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, f"{words}: {done.stderr}"
    return json.loads(done.stdout)


def wait(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


class Api:
    def __init__(self, address):
        self.address = address

    def ask(self, method, path, body=None):
        data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
        request = Request(f"http://{self.address}{path}", data, headers, method=method)
        try:
            answer = build_opener(ProxyHandler({})).open(request, timeout=120)
        except HTTPError as refusal:
            answer = refusal
        with answer:
            text, is_json = answer.read().decode(), "json" in answer.headers.get_content_type()
            return answer.status, json.loads(text) if is_json else text

    def get(self, route):
        return self.ask("GET", f"/api/v1/{route}")[1]

    def described(self, method, route, body=None, shown_as=None):
        status, answer = self.ask(method, f"/api/v1/{route}", body)
        return keys(answer, f"{method} {shown_as or route} {status}")

    def run(self, *words):
        return run(*words, f"--http={self.address}")


@contextmanager
def _serving(words, ready, cwd=None):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([FATEWISE, *words], cwd=cwd, text=True, **pipes) as process:
        try:
            said = []
            while not (found := re.search(ready, said[-1] if said else "")):
                said.append(process.stderr.readline())
                assert said[-1], "".join(said)
            yield Api(found[1]), process
        finally:
            process.kill()


def lab(*words, cwd):
    return _serving(["lab", *words], r"^Ready.* --http (\S+)", cwd)


def controller(*words):
    """With a window so long that the recorded history never leaves it."""
    options = "--listen=0", "--http=0", "--window=100000"
    return _serving(["run", *options, *words], r"API on http://([\d.:]+)")
