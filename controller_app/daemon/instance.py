"""A running controller without its sockets, signals and processes: its loop, and its API."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from controller_app.control.controller import TICK_S
from controller_app.control.operator.operations import Operations
from controller_app.control.operator.view import View
from controller_app.control.state.events import Announce
from controller_app.control.state.options import Options
from controller_app.control.state.problems import Problems
from controller_app.daemon.leadership import Leadership
from controller_app.daemon.runtime import Runtime
from controller_app.daemon.switches import Switches
from controller_app.errors import FatewiseError, NotLeading
from controller_app.openflow import clock
from controller_app.openflow.framework import hub
from controller_app.store.sqlite import Store
from controller_app.web.backend import Backend
from controller_app.web.recent_log import RecentLog

if TYPE_CHECKING:  # its libraries are loaded only with --etcd
    from controller_app.store.cluster.election import Cluster

#: How long the API waits for the stores to have what it is about to show.
STORING_S = 1.0
#: How long a change waits for etcd to say whether this controller still leads.
VERDICT_S = 3.0
#: How often a request that waits looks again.
POLL_S = 0.01
#: With no tick for so long, the loop has stalled.
LOOP_STALL_S = 5.0

T = TypeVar("T")


class Planner(Protocol):
    """Calls functions in other processes. A call gives None if its process has died."""

    #: Why it was restarted, until it has answered again.
    trouble: str | None

    def call(self, work: Callable[[], Any]) -> Any: ...

    def call_apart(self, work: Callable[[], Any]) -> Any:
        """In a new process, which ends after it."""


class Instance:
    """The service runs one on real sockets, and the tests' simulation on its own."""

    def __init__(
        self,
        options: Options,
        domain: str | None,
        store: Store,
        cluster: "Cluster | None",
        planner: Planner,
        announce: Announce,
    ) -> None:
        self.problems, self._options, self._domain = Problems(), options, domain
        self.switches, self._planner = Switches(self.problems, self._objection), planner
        #: Set when the next tick is wanted at once, and when that tick is over.
        self._due, self._ticked = hub.Event(), hub.Event()
        runtime = Runtime(
            clock.now,
            hub.spawn,
            partial(hub.sleep, 0),
            planner.call,
            planner.call_apart,
            self._due.set,
            announce,
        )
        self.leadership = Leadership(
            options, domain, store, cluster, self.switches, runtime, self.problems
        )
        self._ticked_at = clock.now()

    def backend(self, log: RecentLog, token: Callable[[], str | None]) -> Backend:
        return Backend(
            self._view,
            self._operations,
            _wait,
            log,
            token,
            lambda: [*self.stalls()],
            partial(self._in_another_process, hub.Semaphore()),
            self._save,
            self.leadership.warning,
        )

    def tick(self) -> None:
        self.leadership.tick()
        self._ticked.set()
        self._ticked, self._ticked_at = hub.Event(), clock.now()

    def wait_for_next_tick(self) -> None:
        self._due.wait(TICK_S)
        self._due.clear()

    def reconfigure(self, options: Options) -> None:
        self._options = options
        self.leadership.reconfigure(options)

    def stalls(self) -> dict[str, str]:
        """The parts that do not get their work done, each with a sentence for the status."""
        leader = self.leadership.leader
        found = leader.stalls() if leader else {}
        if leader and (trouble := self._planner.trouble):
            found["planner"] = f"{trouble} The paths in force stay until it has planned again."
        if (still_s := clock.now() - self._ticked_at) > LOOP_STALL_S:
            found["loop"] = f"the main loop has stalled for {still_s:.0f} s."
        return found

    def _objection(self, dpid: int) -> str | None:
        file = self._options.topology
        declared = (s.domain for s in (file.switches.values() if file else ()) if s.dpid == dpid)
        if self._domain and (other := next(declared, None)) not in (None, self._domain):
            return f"--topology has it in domain {other}"
        return None

    def _save(self) -> None:
        self.leadership.save(at_once=True)
        self._wait_until_stored()
        if self._refusal():
            raise NotLeading(
                "this controller lost the lead during the change, which may yet take effect. "
                "Ask the leader."
            )

    def _wait_until_stored(self) -> None:
        """Looks straight after each tick, which saves, before the switches change more."""
        asked_at = clock.now()
        while not self.leadership.is_stored(asked_at) and clock.now() < asked_at + STORING_S:
            self._ticked.wait(POLL_S)

    def _view(self) -> View:
        """It writes nothing, and waits for the loop to store what it shows."""
        self._wait_until_stored()
        leadership = self.leadership
        now, leading = clock.now(), bool(leadership.leader)
        switches = self.switches.serving if leading else self.switches.accepted
        facts = {dpid: switch.facts for dpid, switch in switches.items()}
        problems = [*self.stalls().values(), *self.problems.listed(now)]
        return View(leadership.controller, now, leading, facts, problems)

    def _operations(self) -> Operations:
        if refusal := self._refusal():
            raise NotLeading(refusal)
        return Operations(self.leadership.controller, clock.now)

    def _refusal(self) -> str | None:
        _wait(lambda: not self.leadership.is_in_doubt, VERDICT_S)
        return self.leadership.refusal

    def _in_another_process(self, turn: Any, work: Callable[[], T]) -> T:
        """One at a time, and not in the planner's, which must be free for a failure."""
        with turn:
            result: T | None = self._planner.call_apart(work)
        if result is None:
            raise FatewiseError("the process that was to read it has failed. See the log.")
        return result


def _wait(condition: Callable[[], bool], seconds: float) -> None:
    deadline = clock.now() + seconds
    while not condition():
        hub.sleep(POLL_S if seconds else 0)
        if clock.now() >= deadline:
            return
