"""The planner's process. In the controller's own, a long plan would stall every connection."""

from collections.abc import Callable
from typing import Any, TypeVar

from eventlet.green import subprocess
from eventlet.semaphore import Semaphore

from controller_app.daemon import planner_main
from controller_app.launch import module_command

T = TypeVar("T")


class PlannerProcess:
    """Runs one call at a time in a child process, which is started again if it dies."""

    def __init__(self) -> None:
        self._process, self._open = self._start(), True
        self._turn = Semaphore()  # a former leader's job may still be under way

    def call(self, work: Callable[[], T]) -> T | None:
        """Waits for the result, while other green threads run. None if the planner died of it."""
        try:
            with self._turn:
                planner_main.send(self._process.stdin, work)
                result: T = planner_main.receive(self._process.stdout)
        except (OSError, EOFError):
            if self._open:
                self._kill()
                self._process = self._start()
            return None
        return result

    def close(self) -> None:
        self._open = False
        self._kill()

    def _kill(self) -> None:
        self._process.kill()
        self._process.wait()

    @staticmethod
    def _start() -> Any:
        # In a session of its own it is spared Ctrl-C. It ends when its input does.
        return subprocess.Popen(
            module_command(planner_main.__name__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
