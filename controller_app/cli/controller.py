"""`status` and `paths`."""

import time
from contextlib import suppress
from typing import Annotated

from typer import Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.explanation import check_pair, print_explanation
from controller_app.cli.output import print_json, print_pairs, print_risks, print_table
from controller_app.errors import FatewiseError, InputError, Unreachable, some
from controller_app.planning.wording import Table, counted
from controller_app.routing.reports import Json
from controller_app.web.client import TIMEOUT_S, Client

#: While waiting: the pause between two questions, and the least time that an answer is given.
POLL_S, ANSWER_S = 0.1, 1.0

_Wait = Annotated[
    float | None,
    Option(metavar="S", help="First wait until it has converged. After S seconds, exit with 1."),
]
_Switches = Annotated[int, Option(metavar="N", min=0, help="Also wait for so many switches.")]
_Links = Annotated[int, Option(metavar="N", min=0, help="Also wait for so many links.")]


def status(
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
    wait: _Wait = None,
    switches: _Switches = 0,
    links: _Links = 0,
) -> None:
    """Show what a running controller knows."""
    if wait is None and (switches or links):
        raise InputError("--switches and --links say what to wait for. Add --wait S.")
    if wait is not None and not wait >= 0:
        raise InputError(f"--wait is a number of seconds, from 0, not {wait:g}.")
    client, counts = Client(Address.parse(http, "--http")), {"switches": switches, "links": links}
    answer = client.get("status") if wait is None else _once_converged(client, counts, wait)
    with suppress(InputError, Unreachable):  # an earlier release does not count them
        answer["pairs"] = client.get("status", pairs="true")["pairs"]
    print_json(answer) if as_json else _print_status(client, answer)
    if wait is not None and (lacking := _lacking(answer, counts)):
        raise FatewiseError(f"after {wait:g} s, {'; '.join(lacking)}.")


def _once_converged(client: Client, counts: dict[str, int], wait_s: float) -> Json:
    """The first status that lacks nothing, or else the last. The controller may be starting."""
    deadline = time.monotonic() + wait_s
    while True:
        left_s = deadline - time.monotonic()
        try:
            answer: Json = client.request(
                "GET", "status", timeout_s=min(max(left_s, ANSWER_S), TIMEOUT_S)
            )
            if time.monotonic() >= deadline or not _lacking(answer, counts):
                return answer
        except Unreachable:
            if time.monotonic() >= deadline:
                raise
        time.sleep(POLL_S)


def _lacking(answer: Json, counts: dict[str, int]) -> list[str]:
    """A controller of 0.2.0 does not say what it waits for."""
    few = [f"it has {answer[k]} of {n} {k}" for k, n in counts.items() if answer[k] < n]
    return few if answer["converged"] else few + answer.get("waiting_for", ["it has not converged"])


def _print_status(client: Client, answer: Json) -> None:
    converged = "converged" if answer["converged"] else "not yet converged"
    role = answer["role"] + (f" of domain {answer['domain']}" if answer["domain"] else "")
    print(f"{role}, {converged}" if answer["role"] == "leader" else role)
    print("{switches} switches, {links} links ({links_down} down), {hosts} hosts".format(**answer))
    if any((pairs := answer.get("pairs", {})).values()):
        which = " (`fatewise paths --unprotected`)" * (pairs["protected"] < sum(pairs.values()))
        print(f"pairs: {', '.join(f'{n:,} {state}' for state, n in pairs.items())}{which}")
    if vlans := answer.get("vlans"):
        print(f"VLANs: {some([*map(str, vlans)], most=20)}")
    if answer["role"] == "leader" and (net := answer.get("safety_net")):
        how = ", and local repair" * (answer.get("reroute") == "local")
        print(f"safety net: {_net_in_words(net['layers'], net['ready'])}{how}")
    if not answer["switches"]:
        where = " or ".join(answer.get("listen", ())) or "the address in --listen"
        print(f"No switch is connected. It listens for them on {where}.")
    for wait in answer.get("waiting_for", ()) if answer["role"] == "leader" else ():
        if wait not in answer["problems"]:
            print(f"waiting: {wait}")
    for problem in answer["problems"]:
        print(f"problem: {problem}")
    for note in answer["notes"]:
        print(f"note: {note}")
    _print_unstable_links(client, standby=answer["role"] == "standby")
    learned = client.get("risks")
    print_risks(learned["risks"], learned["blackouts"])


def _print_unstable_links(client: Client, standby: bool) -> None:
    rows: list[tuple[object, ...]] = []
    for link in client.get("links")["links"]:
        if link["state"] != "up":
            rows.append((link["id"], link["state"], link["cause"] or ""))
        elif not (link["stable"] or standby):
            rows.append((link["id"], "up, not yet stable", ""))
    if rows:
        print()
        print_table(Table(("link", "state", "cause"), rows))


def _net_in_words(layers: int | None, ready: bool) -> str:
    if not (ready and layers):
        return "none" if ready else "being built"
    return f"in place, with up to {counted(layers, 'layer')}"


def paths(
    between: opt.Between = None,
    unprotected: Annotated[
        bool, Option("--unprotected", help="Only the pairs that one failure can cut off, or has.")
    ] = False,
    explain: opt.Explain = False,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show a running controller's paths, and each one's share of the traffic."""
    query = dict(zip(("source", "target"), between or (), strict=False))
    client = Client(Address.parse(http, "--http"))
    if explain:
        check_pair(between)
        answer = {"pairs": [client.get("explain", **query)]}
    else:
        answer = client.get("paths", **query, **({"protected": "false"} if unprotected else {}))
    if as_json:
        print_json(answer)
    elif explain:
        print_pairs(answer["pairs"])
        print_explanation(answer["pairs"][0]["explain"])
    elif unprotected:
        one_way = [pair for pair in answer["pairs"] if between or pair["source"] < pair["target"]]
        print_pairs(one_way, with_sum=False) if one_way else print("No pair is unprotected.")
    elif answer["pairs"]:
        print_pairs(answer["pairs"])
    else:
        print("No paths: they run between two switches that both have hosts.")
