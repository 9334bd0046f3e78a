"""Which kind of file `check` was given. What is neither of these is a topology."""

import re
from pathlib import Path

from controller_app.errors import InputError
from controller_app.formats import config
from controller_app.formats.outages import reader
from controller_app.formats.outages.history_json import is_archive
from controller_app.formats.outages.options import LogFormat
from controller_app.formats.outages.rows import has_log_headings
from controller_app.formats.text import read_text

_OTHER_KEYS = re.compile(r"""\b(links?|ends|switches|nodes|down|outages|events)["']?\s*:""")


def is_config(file: Path) -> bool:
    """Whether it is YAML or JSON with none of a topology's or a log's keys."""
    if file.suffix.lower() not in (".yaml", ".yml", ".json", ".conf") or not file.is_file():
        return False
    try:
        text = read_text(file, config.MAX_FILE_MB)
    except InputError:
        return False
    return not (text.lstrip().startswith("[") or _OTHER_KEYS.search(text))


def is_log(source: str, form: LogFormat) -> bool:
    """Whether a file is an outage log, and not a topology. A broken log should pass for one too."""
    if form != LogFormat():
        return True
    if not Path(source).is_file():
        return False
    tabular = Path(source).suffix.lower() in (".csv", ".tsv", ".log")
    try:
        text = read_text(Path(source), reader.MAX_FILE_MB).lstrip()
    except InputError:
        return tabular
    if text.startswith(("[", "{")):
        return (
            is_archive(text)
            or text.startswith("[")
            or not any(f'"{key}"' in text for key in ("links", "nodes"))
        )
    # An edge list may be CSV too, but it has no dates.
    return has_log_headings(text) or (tabular and ":" in text)
