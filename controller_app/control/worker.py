"""The planner as a program: pickled jobs on standard input, and plans on standard output."""

import pickle
import struct
import sys
from contextlib import suppress
from typing import IO, Any

from controller_app.control.replan import replan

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
    with suppress(EOFError, BrokenPipeError):
        while True:
            send(sys.stdout.buffer, replan(receive(sys.stdin.buffer)))
