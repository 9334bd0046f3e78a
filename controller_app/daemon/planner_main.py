"""The planner as a program: pickled calls on standard input, and results on standard output."""

import ctypes
import os
import pickle
import signal
import struct
import sys
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from controller_app import user_code
from controller_app.errors import FatewiseError

#: The kinds of message that it sends. Any number of the first come before one of the others.
IN_USER_CODE, RETURNED, REFUSED = range(3)

_LENGTH = struct.Struct("!Q")
_PIPE_BYTES = 1 << 16
_PR_SET_PDEATHSIG = 1


def send(pipe: IO[bytes], value: object) -> None:
    data = memoryview(pickle.dumps(value))
    pipe.write(_LENGTH.pack(len(data)))
    for at in range(0, len(data), _PIPE_BYTES):
        pipe.write(data[at : at + _PIPE_BYTES])
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    (length,) = _LENGTH.unpack(_read(pipe, _LENGTH.size))
    return pickle.loads(_read(pipe, length))


def _read(pipe: IO[bytes], size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        if not (more := pipe.read(min(size - len(data), _PIPE_BYTES))):
            raise EOFError
        data += more
    return data


if __name__ == "__main__":
    if sys.platform == "linux":  # a call that never returns must not outlive a killed controller
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    for module in sys.argv[1:]:
        import_module(module)
    # A user's own strategy may run a solver that prints. That must go to the log.
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    user_code.observers.append(lambda call: send(results, (IN_USER_CODE, call)))
    with suppress(EOFError, BrokenPipeError):
        while True:
            try:
                send(results, (RETURNED, receive(sys.stdin.buffer)()))
            except FatewiseError as error:
                send(results, (REFUSED, error))
