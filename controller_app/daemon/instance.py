"""A running controller without its sockets, signals and processes: its loop, and its API."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from controller_app.control.controller import TICK_S, Controller
from controller_app.control.operator.operations import Operations
from controller_app.control.operator.view import View
from controller_app.daemon.leadership import Leadership
from controller_app.errors import FatewiseError, NotLeading
from controller_app.openflow import clock
from controller_app.openflow.framework import hub
from controller_app.store.backups import write_backup
from controller_app.web.backend import Backend, Run

#: How long a request waits for a tick and for etcd, so that what it shows is stored.
STORING_S = 1.0
#: How long a command waits for etcd to say whether this controller still leads.
VERDICT_S = 3.0
#: With no tick for so long, the loop has stalled.
LOOP_STALL_S = 5.0

T = TypeVar("T")


@dataclass
class _Tick:
    """What requests have asked of the coming tick."""

    #: Each with the future for its result. They run in the order in which they came.
    commands: list[tuple[Callable[[], Any], "Future[Any]"]] = field(default_factory=list)
    wants_view: bool = False
    view: View | None = None
    over: Any = field(default_factory=lambda: hub.Event())


class Instance:
    """Runs the ticks, and passes commands and views between them and the API's green threads.

    The service runs one on real sockets, and the tests' simulation on imaginary ones.
    """

    def __init__(self, leadership: Leadership) -> None:
        self.leadership, self._due = leadership, leadership.due
        self._last, self._next = _Tick(), _Tick()
        self._view: View | None = None
        self._ticked_at = clock.now()

    def backend(self, token: Callable[[], str | None], listen: Sequence[str] = ()) -> Backend:
        return Backend(
            wait=self._wait,
            leader=self._leader,
            save=self._save,
            give_way=partial(hub.sleep, 0),
            offload=partial(self._in_another_process, hub.Semaphore()),
            stalled=self.stalls,
            events=lambda: self.leadership.log_handler.events,
            write_backup=self._write_backup,
            token=token,
            listen=listen,
        )

    def tick(self) -> None:
        tick, self._next = self._next, _Tick()
        self.leadership.controller.take_inputs()  # so that the commands see them
        self.leadership.follow()
        for command, result in tick.commands:
            if result.set_running_or_notify_cancel():
                try:
                    result.set_result(command())
                except Exception as error:  # the request answers with it, and the loop goes on
                    result.set_exception(error)
        self.leadership.tick()
        self._last, self._ticked_at = tick, clock.now()
        if tick.wants_view:
            with suppress(Exception):  # the request tries again, and answers with the error
                tick.view = self._take_view()
        tick.over.set()

    def wait_for_next_tick(self) -> None:
        self._due.wait(TICK_S)
        self._due.clear()

    def stalls(self) -> dict[str, str]:
        """The parts that do not get their work done, each with a sentence for the status."""
        found = self.leadership.leader.stalls() if self.leadership.leader else {}
        if (still_s := clock.now() - self._ticked_at) > LOOP_STALL_S:
            found["loop"] = f"the main loop has stalled for {still_s:.0f} s."
        return found

    def _wait(self, condition: Callable[[View], bool], seconds: float) -> View:
        view, deadline = self._last_view(), clock.now() + seconds
        while view.leading and not condition(view) and clock.now() < deadline:
            view = self._next_view()
        self._wait_while(partial(self.leadership.is_copying, view.now), STORING_S)
        return view

    def _wait_while(self, condition: Callable[[], bool], seconds: float) -> None:
        """Wait for at most so long, and look again after each tick."""
        deadline = clock.now() + seconds
        while condition() and (left_s := deadline - clock.now()) > 0:
            self._next.over.wait(left_s)

    def _last_view(self) -> View:
        """The last tick's view, which is taken when first asked for. After news, the next one's."""
        last, leadership = self._last, self.leadership
        if leadership.leader and leadership.controller.has_news:
            return self._next_view()
        if not last.view or clock.now() - last.view.now > TICK_S:
            last.view = self._take_view()
        return last.view

    def _next_view(self) -> View:
        tick = self._next
        tick.wants_view = True
        tick.over.wait(STORING_S)
        return tick.view or self._take_view()  # the status must tell of a stalled loop

    def _take_view(self) -> View:
        leadership = self.leadership
        now, leading = clock.now(), bool(leadership.leader)
        switches = leadership.switches.serving if leading else leadership.switches.accepted
        facts = {dpid: switch.facts for dpid, switch in switches.items()}
        problems = [*self.stalls().values(), *leadership.problems.listed(now)]
        self._view = View(leadership.controller, now, leading, facts, problems, self._view)
        return self._view

    def _leader(self) -> Run:
        self._await_verdict()
        self._check(controller := self.leadership.controller)
        return partial(self._run, controller)

    def _run(self, controller: Controller, command: Callable[..., T], *args: Any, **kw: Any) -> T:
        def checked() -> T:
            self._check(controller)
            controller.wake()
            return command(Operations(controller, clock.now), *args, **kw)

        self._await_verdict()
        tick, result = self._next, Future[T]()
        tick.commands.append((checked, result))
        self._due.set()
        tick.over.wait(LOOP_STALL_S)
        if result.cancel():
            raise NotLeading("the main loop has stalled. Try again in a moment.")
        return result.result()

    def _check(self, controller: Controller) -> None:
        """Raise `NotLeading` unless it takes commands. Each election won brings a new one."""
        if refusal := self.leadership.refusal:
            raise NotLeading(refusal)
        if controller is not self.leadership.controller:
            raise NotLeading("the lead has changed during the request. Send it again.")
        if controller.path_sets.answered is None:
            raise NotLeading("the controller is still starting. Try again in a moment.")

    def _await_verdict(self) -> None:
        self._wait_while(lambda: self.leadership.is_in_doubt, VERDICT_S)

    def _save(self) -> str | None:
        self.leadership.save(at_once=True)
        self._wait_while(partial(self.leadership.is_copying, clock.now()), STORING_S)
        self._await_verdict()
        if self.leadership.refusal:
            raise NotLeading(
                "this controller lost the lead during the change, which may yet take effect. "
                "Ask the leader."
            )
        return self.leadership.warning()

    def _write_backup(self, file: Path) -> None:
        if not (snapshot := self.leadership.snapshot()).alive_at:
            raise NotLeading("this standby has no copy of the state yet. Ask the leader.")
        write_backup(snapshot, file, partial(hub.sleep, 0))

    def _in_another_process(self, turn: Any, work: Callable[[], T]) -> T:
        """Call it in a new process, one at a time. The planner's must stay free for a failure."""
        with turn:
            result = self.leadership.planner.call_apart(work)
        if result is None:
            raise FatewiseError("the process that was to work on it has failed. See the log.")
        return result
