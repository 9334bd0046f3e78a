"""Python that a user names in an option, as a file or as a module."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from controller_app.errors import InputError, did_you_mean

#: Each is told which call of a user's code begins, and with None, that it has ended.
observers: list[Callable[[str | None], object]] = []


@contextmanager
def calling(what: str) -> Iterator[None]:
    """Around a user's code, which may print while the output carries JSON, or never return."""
    for observer in observers:
        observer(what)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        for observer in observers:
            observer(None)


def file_of(name: str) -> Path | None:
    if _is_file(name):
        return Path(name)
    try:
        spec = find_spec(name)
    except Exception:  # a package's own code is run to find a module in it
        return None
    return Path(spec.origin) if spec and spec.origin else None


def source_of(name: str) -> str:
    """Empty if it cannot be read. Loading it will say why."""
    try:
        return file.read_text(errors="replace") if (file := file_of(name)) else ""
    except OSError:
        return ""


def load_module(place: str, what: str) -> ModuleType:
    """From FILE.py or MODULE. A file is read again once it has changed."""
    if not ((file := file_of(place)) and file.is_file()):
        raise InputError(f"{what}: no such file or module.")
    try:
        with calling(f"loading {what}"):
            return _run(file, file.read_bytes()) if _is_file(place) else import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"{what}: {explain(error, place)}.") from None


def load_function(name: str, option: str) -> Callable[..., Any]:
    """From FILE.py:FUNCTION or MODULE:FUNCTION."""
    place, _, function = name.rpartition(":")
    module = load_module(place, f"{option} {name}")
    functions: dict[str, Callable[..., Any]] = {
        key: value for key, value in vars(module).items() if callable(value)
    }
    if function not in functions:
        hint = did_you_mean(function, functions)
        raise InputError(f'{option} {name}: it has no function "{function}".{hint}')
    return functions[function]


def explain(error: BaseException, name: str) -> str:
    """In one line, in place of a traceback: the cause, and where in the user's own file it was."""
    file, cause = file_of(name), " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":.")
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if file and Path(f.filename).resolve() == file.resolve()]
    return cause[:500] + (f" (line {own[-1].lineno})" if own else "")


def _is_file(name: str) -> bool:
    return name.endswith(".py") or "/" in name


@lru_cache(maxsize=8)
def _run(file: Path, source: bytes) -> ModuleType:
    """As for a script, the files beside it can be imported."""
    module = sys.modules[f"<{file}>"] = ModuleType(f"<{file}>")
    module.__file__ = str(file)
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    exec(compile(source, file, "exec"), vars(module))
    return module
