"""What the main loop needs of the process around it. The tests' simulation brings its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

from controller_app.control.state.events import Announce


class Runtime(NamedTuple):
    """The clock, the green threads and the planner's process."""

    now: Callable[[], float]
    #: Runs a function in a green thread of its own.
    spawn: Callable[[Callable[[], None]], object]
    #: Lets the other green threads run.
    give_way: Callable[[], object]
    #: Calls a function in the planner's process. It gives None if that died.
    plan: Callable[[Callable[[], Any]], Any]
    #: The same in a new process, which ends after it.
    plan_apart: Callable[[Callable[[], Any]], Any]
    #: Asks for the next tick at once.
    hurry: Callable[[], object]
    #: Tells the other apps.
    announce: Announce
