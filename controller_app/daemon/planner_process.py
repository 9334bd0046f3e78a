"""The planner's process. In the controller's own, a long plan would stall every connection.

A large network's plan may rightly take minutes, so time alone does not tell a hang. Our own code
only computes: it hangs if it uses no CPU. A user's code may wait for anything, so each call of it
has a time limit. Limits that a slow but sound plan could exceed are doubled whenever one does.
"""

import logging
import os
import signal
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

import eventlet
from eventlet.green import subprocess
from eventlet.semaphore import Semaphore

from controller_app.daemon import planner_main
from controller_app.errors import FatewiseError
from controller_app.launch import module_command

NO_CPU_S = 3.0
USER_CALL_S, LONGEST_USER_CALL_S = 5.0, 40.0
CALL_S = 300.0
CHECK_S = 0.25
ATTEMPTS = 2

T = TypeVar("T")

log = logging.getLogger(__name__)


class PlannerProcess:
    """Runs one call at a time in a child process, which is started again if it dies or hangs."""

    def __init__(self, *modules: str) -> None:
        """It imports the modules at once, and not when the first call is due."""
        #: Why it was last restarted, until a call has returned again.
        self.trouble: str | None = None
        self._modules = modules
        self._process, self._open = self._start(), True
        self._turn = Semaphore()  # a former leader's job may still be under way
        self._user_call_s, self._call_s = USER_CALL_S, CALL_S
        self._user_call: str | None = None
        self._in_user_call_s = 0.0

    def call(self, work: Callable[[], T]) -> T | None:
        """Waits for the result, while other green threads run. None if each attempt failed."""
        with self._turn:
            for _ in range(ATTEMPTS):
                if not self._open:
                    break
                watcher = eventlet.spawn(self._kill_if_hung)
                try:
                    result: T = self._exchange(work)
                except (OSError, EOFError):
                    self._restart(watcher.wait() if watcher.dead else "it died")
                else:
                    self.trouble = None
                    return result
                finally:
                    watcher.kill()
        return None

    @staticmethod
    def call_apart(work: Callable[[], T]) -> T | None:
        """Like `call`, but in a new process, which ends after it."""
        with closing(PlannerProcess()) as process:
            return process.call(work)

    def close(self) -> None:
        self._open = False
        self._end()

    def _exchange(self, work: Callable[[], Any]) -> Any:
        self._user_call = None
        planner_main.send(self._process.stdin, work)
        while True:
            kind, value = planner_main.receive(self._process.stdout)
            if kind == planner_main.RETURNED:
                return value
            if kind == planner_main.REFUSED:
                assert isinstance(value, FatewiseError)
                raise value
            self._user_call, self._in_user_call_s = value, 0.0

    def _kill_if_hung(self) -> str:
        """Kill the process if it hangs, and return why. A pause of our own does not count."""
        process, cause = self._process, None
        used, idle_s, total_s = _cpu_ticks(process.pid), 0.0, 0.0
        while not cause:
            eventlet.sleep(CHECK_S)
            before, used = used, _cpu_ticks(process.pid)
            idle_s = idle_s + CHECK_S if used and used == before and not self._user_call else 0.0
            total_s += CHECK_S
            self._in_user_call_s += CHECK_S
            if process is not self._process:
                return "it died"
            if self._user_call and self._in_user_call_s >= self._user_call_s:
                cause = f"{self._user_call} did not return in {self._user_call_s:g} s"
                self._user_call_s = min(2 * self._user_call_s, LONGEST_USER_CALL_S)
            elif idle_s >= NO_CPU_S:
                cause = f"it did nothing for {NO_CPU_S:g} s"
            elif total_s >= self._call_s:
                cause = f"it did not finish in {self._call_s:g} s"
                self._call_s *= 2
        self._kill()
        return cause

    def _restart(self, cause: str) -> None:
        if not self._open:
            return
        self.trouble = f"the planner was restarted, since {cause}."
        log.error("%s", self.trouble)
        self._end()
        self._process = self._start()

    def _end(self) -> None:
        self._kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()

    def _kill(self) -> None:
        """Kill the process, with any solver that a user's strategy has started."""
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def _start(self) -> Any:
        # In a session of its own it is spared Ctrl-C.
        return subprocess.Popen(
            module_command(planner_main.__name__, *self._modules),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )


def _cpu_ticks(pid: int) -> list[str] | None:
    """A process's CPU time in user and in system mode. None where the system does not say."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    except OSError:
        return None
