"""`status` and `paths`."""

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_pairs, print_risks, print_table
from controller_app.planning.wording import Table, counted
from controller_app.web.client import Client


def status(http: opt.Http = DEFAULT_HTTP, as_json: opt.AsJson = False) -> None:
    """Show what a running controller knows."""
    client = Client(Address.parse(http, "--http"))
    answer = client.get("status")
    if as_json:
        print_json(answer)
        return
    converged = "converged" if answer["converged"] else "not yet converged"
    role = answer["role"] + (f" of domain {answer['domain']}" if answer["domain"] else "")
    print(f"{role}, {converged}" if answer["role"] == "leader" else role)
    print("{switches} switches, {links} links ({links_down} down), {hosts} hosts".format(**answer))
    if answer["role"] == "leader" and (net := answer.get("safety_net")):
        print(f"safety net: {_net_in_words(net['layers'], net['ready'])}")
    if not answer["switches"]:
        print("No switch is connected. They must be pointed at the address in --listen.")
    for problem in answer["problems"]:
        print(f"problem: {problem}")
    for note in answer["notes"]:
        print(f"note: {note}")
    standby, rows = answer["role"] == "standby", list[tuple[object, ...]]()
    for link in client.get("links")["links"]:
        if link["state"] != "up":
            rows.append((link["id"], link["state"], link["cause"] or ""))
        elif not (link["stable"] or standby):
            rows.append((link["id"], "up, not yet stable", ""))
    if rows:
        print()
        print_table(Table(("link", "state", "cause"), rows))
    learned = client.get("risks")
    print_risks(learned["risks"], learned["blackouts"])


def _net_in_words(layers: int | None, ready: bool) -> str:
    if not (ready and layers):
        return "none" if ready else "being built"
    return f"in place, with up to {counted(layers, 'layer')}"


def paths(
    between: opt.Between = None, http: opt.Http = DEFAULT_HTTP, as_json: opt.AsJson = False
) -> None:
    """Show a running controller's paths, and each one's share of the traffic."""
    query = dict(zip(("source", "target"), between or (), strict=False))
    answer = Client(Address.parse(http, "--http")).get("paths", **query)
    if as_json:
        print_json(answer)
    elif answer["pairs"]:
        print_pairs(answer["pairs"])
    else:
        print("No paths: they run between two switches that both have hosts.")
