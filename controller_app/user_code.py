"""Python that a user names in an option, as a file or as a module."""

import traceback
from importlib.util import find_spec
from pathlib import Path


def file_of(name: str) -> Path | None:
    if name.endswith(".py") or "/" in name:
        return Path(name)
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin else None


def source_of(name: str) -> str:
    """Empty if it cannot be read. Loading it will say why."""
    try:
        return file.read_text(errors="replace") if (file := file_of(name)) else ""
    except OSError:
        return ""


def explain(error: BaseException, name: str) -> str:
    """In one line, in place of a traceback: the cause, and where in the user's own file it was."""
    file, cause = file_of(name), " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":.")
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if file and Path(f.filename).resolve() == file.resolve()]
    return cause[:500] + (f" (line {own[-1].lineno})" if own else "")
