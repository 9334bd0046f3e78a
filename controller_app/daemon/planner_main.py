"""The planner as a program: pickled calls on standard input, and results on standard output."""

import os
import pickle
import struct
import sys
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

_LENGTH = struct.Struct("!Q")


def send(pipe: IO[bytes], value: object) -> None:
    data = pickle.dumps(value)
    pipe.write(_LENGTH.pack(len(data)) + data)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    (length,) = _LENGTH.unpack(_read(pipe, _LENGTH.size))
    return pickle.loads(_read(pipe, length))


def _read(pipe: IO[bytes], size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := pipe.read(size - len(data))):
            raise EOFError
        data += more
    return data


if __name__ == "__main__":
    import_module("controller_app.control.te.replan")  # now, and not when the first plan is due
    # A user's own strategy may run a solver that prints. That must go to the log.
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(EOFError, BrokenPipeError):
        while True:
            send(results, receive(sys.stdin.buffer)())
