"""`history`."""

import json
from dataclasses import replace
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

from typer import Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table
from controller_app.cli.times import FORMS, as_query, local_time, local_zone, period
from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.history_json import is_archive, read_archive
from controller_app.formats.outages.writer import iso_time, write_log
from controller_app.network.topology import Link, Topology
from controller_app.planning.wording import Json, Table, counted, duration
from controller_app.web.client import Client

CLOCK_SLACK_S = 300
IMPORT_S = 900.0
#: With this as `until`, the JSON form has the links and the time, and no span.
_BEFORE_ALL = "1969-12-31T00:00:00Z"

Query = dict[str, str | list[str]]


def _change(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel="Changing it")


def history(
    *,
    export: Annotated[
        Path | None, Option(metavar="FILE", help="Write it all as .json, or the outages as .csv.")
    ] = None,
    as_csv: Annotated[bool, Option("--csv", help="Print the outages as an outage log.")] = False,
    link: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this link's or switch's. Can be repeated."),
    ] = None,
    since: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help=f"Only from then on, such as {FORMS}. With --maintenance: a moment of that "
            "outage, or the work's start.",
        ),
    ] = None,
    until: Annotated[
        str | None,
        Option(metavar="TIME", help="Only until then. With --maintenance: the work's end."),
    ] = None,
    import_: Annotated[
        Path | None, _change("FILE", "Add an export or an outage log.", "--import")
    ] = None,
    maintenance: Annotated[
        list[str] | None,
        _change("NAME", "This link's or switch's outage was no failure. Can be repeated."),
    ] = None,
    forget: Annotated[str | None, _change("GROUP", "This learned risk has been repaired.")] = None,
    log_format: LogFormat,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show, export, import or correct a running controller's history."""
    client = Client(Address.parse(http, "--http"))
    if sum(map(bool, (export, import_, maintenance, forget, as_csv))) > 1 or (as_csv and as_json):
        raise InputError("give one of --export, --csv, --import, --maintenance and --forget.")
    if maintenance and not since:
        raise InputError("--maintenance NAME and --since TIME go together.")
    if ((import_ or forget) and (link or since or until)) or (maintenance and link):
        raise InputError("--link, --since and --until narrow what is shown or exported.")
    during = period(since, until, log_format, dates_in_utc=True)
    query: Query = {"link": link or [], **as_query(during)}
    if as_csv:
        print(client.get("history", **query), end="")
        return
    if export:
        answer, said = _export(client, export, query)
    elif import_:
        answer, said = _import(client, import_, log_format)
    elif maintenance and since:
        answer, said = _excuse(client, maintenance, during)
    elif forget:
        answer = client.request("DELETE", f"risks/{quote(forget, safe='')}")
        said = f"That {', '.join(answer['links'])} failed together is no evidence any more."
    else:
        answer, said = client.get("history", format="json", **query), ""
    if as_json:
        print_json(answer)
    else:
        print(said) if said else _show(answer, any(query.values()), local_zone(log_format.timezone))


def _show(archive: Json, narrowed: bool, zone: tzinfo) -> None:
    spans = [
        (s, link["link"]) for link in archive["links"] for s in link["spans"] if s["state"] != "up"
    ]
    rows = []
    for span, link in sorted(spans, key=lambda found: (found[0]["since"], found[1])):
        since, until = map(
            datetime.fromisoformat, (span["since"], span["until"] or archive["exported_at"])
        )
        lasted = duration((until - since).total_seconds()) + ("" if span["until"] else " so far")
        shown = local_time(since.timestamp(), zone, to="milliseconds")
        rows.append((shown, link, span["state"], span["cause"] or "", lasted))
    if rows:
        print_table(Table(("since", "link", "state", "cause", ">lasted"), rows))
    else:
        print("No such outage has been recorded." if narrowed else "No outage has been recorded.")


def _export(client: Client, file: Path, query: Query) -> tuple[Json, str]:
    if (form := file.suffix.lower().lstrip(".")) not in ("json", "csv"):
        raise InputError(f"--export {file}: give a name that ends in .json or .csv.")
    found = client.get("history", format=form, **query)
    try:
        file.write_text(json.dumps(found) + "\n" if form == "json" else found, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{file}: cannot write it: {error.strerror}.") from None
    return {"file": str(file)}, f"Wrote {file}"


def _import(client: Client, file: Path, form: LogFormat) -> tuple[Json, str]:
    """The file is read here, so that an error names its row, and the log's options apply."""
    from controller_app.formats.outages.reader import read_log, read_log_text
    from controller_app.formats.outages.upload import MAX_UPLOAD_MB, with_retired

    text = read_log_text(file, form, MAX_UPLOAD_MB)
    body: object
    if is_archive(text):
        body = read_archive(text, str(file)).model_dump(mode="json")
    else:
        links = [
            Link(k["id"], tuple(k["ends"]), tuple(k["ports"]), interfaces=k.get("interfaces"))
            for k in client.get("links")["links"]
        ]
        known = client.get("history", format="json", until=_BEFORE_ALL)
        live = replace(Topology.of(links), name="the network")
        outages = read_log(file, with_retired(live, (k["link"] for k in known["links"])), form)
        now = datetime.fromisoformat(known["exported_at"])
        if outages.window[1] > now.timestamp() + CLOCK_SLACK_S:
            last = iso_time(outages.window[1])
            raise InputError(
                f"{file}: it has a time in the future, {last}. Check it, and --timezone."
            )
        body = write_log(outages.history(stable_after_s=0), now=float("inf"))
    answer = client.request("POST", "history", body, IMPORT_S)
    return answer, (
        f"Added {counted(answer['outages'], 'outage')}. "
        "Left out is any time that was known already, or is before the --window. "
        "An outage with no end lasts until the file's last time."
    )


def _excuse(client: Client, names: list[str], during: dict[str, float]) -> tuple[Json, str]:
    # A time that was copied from the table is rounded to the millisecond.
    asked = as_query(during | {"until": during.get("until", during["since"]) + 0.002})
    answer = client.request("POST", "maintenance", {"names": names, **asked})
    if not answer["outages"]:
        raise InputError(
            f"{' and '.join(names)} had no outage then. `fatewise history` lists them."
        )
    return answer, f"Marked {counted(answer['outages'], 'outage')} as maintenance."
