"""The planner's process. In the controller's own, a long plan would stall every connection."""

from typing import Any

from eventlet.green import subprocess
from eventlet.semaphore import Semaphore

from controller_app.control import worker
from controller_app.control.replan import Job, Plan
from controller_app.launch import module_command


class PlannerProcess:
    def __init__(self) -> None:
        self._process = self._start()
        self._turn = Semaphore()  # a former term's job may still be under way

    def plan(self, job: Job) -> Plan | None:
        """Waits for the plan, while other green threads run. None if the planner died of it."""
        try:
            with self._turn:
                worker.send(self._process.stdin, job)
                plan: Plan = worker.receive(self._process.stdout)
        except (OSError, EOFError):
            self.stop()
            self._process = self._start()
            return None
        return plan

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    @staticmethod
    def _start() -> Any:
        # In a session of its own it is spared Ctrl-C. It ends when its input does.
        return subprocess.Popen(
            module_command(worker.__name__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
