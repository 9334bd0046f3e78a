"""A controller's time as the leader: its ticks, its plans and its installer."""

from collections.abc import Callable

import eventlet

from controller_app.control.controller import TICK_S, Controller
from controller_app.control.state.background_job import Work
from controller_app.control.state.problems import Problems
from controller_app.daemon.installer import Installer
from controller_app.daemon.planner_process import PlannerProcess
from controller_app.daemon.switches import Switches
from controller_app.errors import FatewiseError
from controller_app.openflow import clock
from controller_app.openflow.framework import hub

#: After a failure, its new splits wait this long for its new paths. One update is quicker than two.
PLAN_FIRST_S = 0.3


class Leader:
    def __init__(
        self,
        controller: Controller,
        generation: int | None,
        switches: Switches,
        planner: PlannerProcess,
        problems: Problems,
    ) -> None:
        self.controller, self._problems = controller, problems
        self._switches, self._planner = switches, planner
        self._fabric = controller.rollout.wanted
        self._ticked, self._planned = hub.Event(), hub.Event()
        self._over = False
        self._held_until = 0.0
        switches.hand_to(controller, generation)
        self._installing = eventlet.spawn(
            self._install, Installer(controller.rollout, switches.serving)
        )

    def tick(self, save: Callable[[], object]) -> None:
        if self._installing.dead:
            raise FatewiseError("a part of the controller has failed; see above.")
        actions = self.controller.tick(now := clock.now())
        # A tag is on disk before any switch has it, so that a restart never gives it out twice.
        save()
        if any(work.urgent for work in actions.work):
            self._held_until = now + PLAN_FIRST_S
        if now >= self._held_until:
            self._fabric = self.controller.rollout.wanted
            self._ticked.set()
        self._switches.carry_out(actions, now)
        for work in actions.work:
            hub.spawn(self._work, work)

    def pause(self) -> None:
        """Until the next tick. A new plan does not wait for it."""
        self._planned.wait(TICK_S)
        self._planned.clear()

    def end(self) -> None:
        self._over = True
        self._installing.kill()

    def _work(self, work: Work) -> None:
        result = self._planner.call(work.do)
        work.done(result, clock.now())
        if result is not None:
            self._problems.clear(work.subject)
            self._held_until = 0.0 if work.urgent else self._held_until
            self._planned.set()
        elif not self._over:
            kept = f"the planner failed; the {work.subject} in force stay."
            self._problems.report(work.subject, kept)

    def _install(self, installer: Installer) -> None:
        while self._ticked.wait():
            self._ticked.clear()
            installer.step(self._fabric)
