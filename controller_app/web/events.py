"""`GET events`, and the events that say who changed what."""

import logging
import re
from collections.abc import Iterable
from urllib.parse import unquote

from flask import request

from controller_app.control.operator.view import View
from controller_app.control.state.event_log import Entry
from controller_app.control.state.records import Author
from controller_app.errors import printable
from controller_app.formats.outages.writer import iso_time
from controller_app.network.names import respelt
from controller_app.routing.reports import Json
from controller_app.web.backend import Backend
from controller_app.web.client import USER_HEADER
from controller_app.web.forms import PAGING, choice, page, period, query
from controller_app.web.names import cables_named, switches_named

LEVELS = "info", "warning", "error"
#: In letters.
LONGEST_USER = 100

log = logging.getLogger(__name__)


def events(backend: Backend) -> Json:
    search, level, *_ = query("search", "level", "since", "until", *PAGING, repeatable=["link"])
    below = LEVELS[: LEVELS.index(choice("level", level, *LEVELS) or "info")]
    (since, until), words = period(), (search or "").casefold().split()
    found = [
        e for e in backend.events().in_order() if since <= e.at <= until and e.level not in below
    ]
    if names := request.args.getlist("link"):
        names_one = _mention(backend.view(), names)
        found = [entry for entry in found if names_one.search(entry.text)]
    view = backend.view()
    links = {view.named.name_of_part(cable).casefold() for cable in view.timelines}
    for word in words:
        spellings = {word, respelt(word, links)}
        found = [entry for entry in found if any(s in entry.text.casefold() for s in spellings)]
    return page("events", found[::-1], _shown, backend.give_way)


def author() -> Author:
    """The name is the client's own word."""
    user = unquote(request.headers.get(USER_HEADER, ""))[:LONGEST_USER]
    return Author(user or None, request.remote_addr)


def note_change(what: str, reason: str | None = None) -> None:
    user, address = author()
    who = f" by {user}" * bool(user) + f" from {address}" * bool(address)
    log.info("%s", printable(f"{what}{who}: {reason}" if reason else what + who))


def _mention(view: View, names: Iterable[str]) -> re.Pattern[str]:
    """Finds these switches, or these links or the switches' own, as whole names."""
    links = map(view.named.name_of_part, cables_named(view, names))
    either = "|".join(map(re.escape, {*links, *switches_named(view, names)}))
    return re.compile(rf"(?<![\w.-])(?:{either})(?![\w-]|\.\w)")


def _shown(entry: Entry) -> Json:
    return {"time": iso_time(entry.at), "level": entry.level, "text": entry.text}
