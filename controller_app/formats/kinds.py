"""Which kind of file `check` was given. What is neither of these is a topology."""

import re
from dataclasses import replace
from pathlib import Path

from controller_app.errors import InputError
from controller_app.formats import config
from controller_app.formats.options import LOG_ROLES, LogFormat
from controller_app.formats.outages import reader, rows
from controller_app.formats.text import read_text
from controller_app.formats.topology.detect import MAX_FILE_MB, has_yaml_keys, is_link_table
from controller_app.formats.workbooks import TooWide, read_text_or_sheet

_OTHER_KEYS = re.compile(
    r"(?<![\w/.=-])(links?|ends|switches|nodes|down|outages|events|resultType|dps|time|timestamp)"
    r"""["']?\s*:"""
)
_COMMENT = re.compile(r"(?m)(?<!\S)#.*")
#: A line that no YAML file of options has.
_NO_OPTION = re.compile(r"(?m)^(?![a-z][\w-]*:(?!\S)|[\s-]|$)")


def is_config(file: Path) -> bool:
    """Whether it is YAML or JSON with none of a topology's or a log's keys."""
    try:
        text = _COMMENT.sub("", read_text(file, config.MAX_FILE_MB)) if file.is_file() else "["
    except InputError:
        return False
    if text.lstrip().startswith("[") or _OTHER_KEYS.search(text):
        return False
    if file.suffix.lower() in (".yaml", ".yml", ".json", ".conf"):
        return True
    has_options = re.search(r"(?m)^[a-z][\w-]*:", text) and not _NO_OPTION.search(text)
    return bool(has_options) and not rows.is_log(text, LogFormat())


def is_log(source: str, form: LogFormat) -> bool:
    """Whether a file is an outage log, and not a topology. A broken log should pass for one too."""
    of_both = LogFormat(encoding=form.encoding, sheet=form.sheet)
    if replace(form, columns={k: v for k, v in form.columns.items() if k in LOG_ROLES}) != of_both:
        return True
    if form.columns or not Path(source).is_file():
        return False
    tabular = Path(source).suffix.lower() in (".csv", ".tsv", ".log", ".xlsx")
    try:
        text = reader.read_log_text(path := Path(source), form).lstrip()
        if path.suffix.lower() == ".xlsx" and not rows.log_headings(text, {}):  # a cover sheet
            text = read_text_or_sheet(path, MAX_FILE_MB, form, lambda t: is_link_table(t, form))
    except InputError as error:
        return tabular and not isinstance(error, TooWide)
    if rows.is_log(text, form) and not has_yaml_keys(text):
        return True
    if text.startswith(("[", "{")):
        return not re.search(r'"(links|nodes|src|topology)"\s*:', text)
    return tabular and bool(rows.HAS_TIMES.search(text[:20_000])) and not is_link_table(text, form)
