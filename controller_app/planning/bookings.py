"""Reading a file of reservations, for `whatif`."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path as File
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from controller_app.errors import InputError
from controller_app.formats.documents import Document, Location, parse_document
from controller_app.formats.names import Name
from controller_app.formats.text import read_text
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology
from controller_app.planning.inputs import PlanningInput
from controller_app.routing.bandwidth.accounts import Booking
from controller_app.routing.bandwidth.placement import Placer
from controller_app.routing.bandwidth.requests import Mbps, Protection
from controller_app.routing.paths import Path
from controller_app.routing.settings import Settings

MAX_FILE_MB = 20


class _Path(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)
    role: Literal["primary", "backup"]
    switches: tuple[Name, ...]
    links: tuple[Name, ...]


class _Reservation(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
    source: Name
    target: Name
    mbps: Mbps
    protection: Protection = "single"
    paths: list[_Path] | None = None


class _File(BaseModel):
    reservations: list[_Reservation]


def read_bookings(file: File, inputs: PlanningInput, settings: Settings) -> Iterator[Booking]:
    """A controller's list keeps its paths. Those between switches are placed as it would."""
    document = parse_document(read_text(file, MAX_FILE_MB), str(file))
    try:
        entries = _File.model_validate(document.data).reservations
    except ValidationError as error:
        raise document.invalid(error) from None
    placer = Placer(inputs.topology, [group.links for group in inputs.groups])
    placer.expect(inputs.model.forecast if settings.backup != "ssr" else ())
    names = LinkNames(inputs.topology)
    for at, entry in enumerate(entries):
        place, kbps = ("reservations", at), round(1000 * entry.mbps)
        if entry.paths is None:
            booking = _placed(entry, kbps, placer, inputs, settings, document, place)
        elif entry.paths:
            paths = (
                _checked(path, inputs.topology, names, document, place) for path in entry.paths[:2]
            )
            booking = Booking(kbps, entry.protection, *paths)
        else:
            continue
        placer.accounts.add(booking)
        yield booking


def _placed(
    entry: _Reservation,
    kbps: int,
    placer: Placer,
    inputs: PlanningInput,
    settings: Settings,
    document: Document,
    place: Location,
) -> Booking:
    try:
        source, target = (inputs.topology.switch(end).name for end in (entry.source, entry.target))
    except InputError as error:
        raise document.error(place, str(error)) from None
    pair = source, target
    working = inputs.plan([pair], settings)[0].working if source != target else ()
    if booking := placer.place(pair, kbps, entry.protection, working):
        return booking
    shortage = placer.shortage(pair, kbps, entry.protection, working)
    raise document.error(place, f"it would be refused: {shortage.reason}.")


def _checked(
    path: _Path, topology: Topology, names: LinkNames, document: Document, place: Location
) -> Path:
    try:
        links = tuple(map(names.by_name, path.links))
    except InputError as error:
        raise document.error(place, str(error)) from None
    if [set(topology.links[link].ends) for link in links] != [*map(set, pairwise(path.switches))]:
        raise document.error(place, f"its links do not join its switches in {topology.name}.")
    return Path(path.switches, links, 0.0)
