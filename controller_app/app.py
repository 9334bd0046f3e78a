"""The Ryu app. A launcher loads it, and it starts the daemon.

    FATEWISE_CONFIG=fatewise.yaml ryu-manager controller_app.app

`fatewise run` is such a launcher too, which hands it a configuration.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args
from weakref import WeakKeyDictionary

from controller_app.cli.config import load_config
from controller_app.cli.output import exiting_on_error
from controller_app.control.state.events import Event
from controller_app.daemon import hosting
from controller_app.daemon.config import Config, OptionNames
from controller_app.daemon.service import Service
from controller_app.openflow.framework import PROTOCOLS, RyuApp, events, handler, hub, set_ev_cls
from controller_app.openflow.switch import ConnectedSwitch

GREETED, CONNECTED = handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER
GONE = handler.DEAD_DISPATCHER
#: How long other apps have to stop. Some never do, such as Ryu's own with --observe-links.
OTHERS_STOP_S = 3.0
#: So many events can wait for an observer that is stuck. After that the oldest are dropped.
MOST_WAITING_EVENTS = 100_000


class _Diverted(NamedTuple):
    """It goes through the app's own queue, and so keeps its place among the switch's events."""

    switch: ConnectedSwitch
    message: bytes


class Fatewise(RyuApp):
    """A thin shell: OpenFlow events become calls to the daemon, and its news becomes events."""

    OFP_VERSIONS = tuple(PROTOCOLS)
    _EVENTS = get_args(Event)

    def __init__(
        self,
        config: Config | None = None,
        reload: Callable[[], Config] | None = None,
        **contexts: Any,
    ) -> None:
        super().__init__()
        self._tables: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        self._waiting, self._posted = deque[Event](maxlen=MOST_WAITING_EVENTS), hub.Event()
        names = OptionNames() if config else hosting.LAUNCHER_OPTIONS
        with exiting_on_error():
            config = config or _config_under_launcher()
            hosting.check_other_apps(config, contexts, names)
            self._service = Service(config, reload or _config_under_launcher, self._announce, names)
        self._switches = self._service.switches
        hosting.take_connections(self._service.serve_switch)

    def start(self) -> Any:
        super().start()
        hub.spawn(self._tell_observers)
        return hub.spawn(self._run, raise_error=True)

    @set_ev_cls(events.EventOFPSwitchFeatures, GREETED)
    def features_received(self, event: Any) -> None:
        self._tables[event.msg.datapath] = event.msg.n_tables

    @set_ev_cls(events.EventOFPStateChange, CONNECTED)
    def switch_connected(self, event: Any) -> None:
        switch = self._switches.arrive(event.datapath, self._tables[event.datapath])
        event.datapath.socket.divert = partial(self._divert, switch)

    @set_ev_cls(events.EventOFPStateChange, GONE)
    def switch_left(self, event: Any) -> None:
        self._switches.leave(event.datapath)

    @set_ev_cls(events.EventOFPPortStatus, CONNECTED)
    def port_changed(self, event: Any) -> None:
        message = event.msg
        removed = message.reason == message.datapath.ofproto.OFPPR_DELETE
        self._switches.port_changed(message.datapath, message.desc, removed)

    @handler.set_ev_handler(_Diverted)
    def message_received(self, event: _Diverted) -> None:
        switch, message = event
        if packet_in := switch.packet_in(message):
            self._switches.frame_received(switch.datapath, *packet_in)
        else:
            switch.take_reply(message)

    def _divert(self, switch: ConnectedSwitch, message: bytes) -> bool:
        """Our replies and packet-ins are not for other apps. A learning switch would flood them."""
        if not (switch.is_ours(message) or switch.is_our_packet_in(message)):
            return False
        if self.events.qsize():
            self.send_event(self.name, _Diverted(switch, message))
            return True
        try:  # nothing is ahead of it, and the queue would cost more than the message
            self.message_received(_Diverted(switch, message))
        except Exception:
            self.logger.exception("a message of switch %016x could not be handled", switch.dpid)
        return True

    def _run(self) -> None:
        """It ends the process, since a launcher would go on waiting for its other apps."""
        try:
            with exiting_on_error():
                self._service.run()
            sys.exit(0)
        except SystemExit as end:
            hub.spawn_after(OTHERS_STOP_S, os._exit, end.code)
            raise

    def _announce(self, news: Iterable[Event]) -> None:
        if any(self.observers.values()):
            self._waiting += news
            self._posted.set()

    def _tell_observers(self) -> None:
        """From a thread of its own, since sending blocks while an observer's queue is full."""
        while self._posted.wait():
            self._posted.clear()
            while self._waiting:
                self.send_event_to_observers(self._waiting.popleft())


def _config_under_launcher() -> Config:
    file = os.environ.get("FATEWISE_CONFIG")
    return hosting.config_under_launcher(partial(load_config, Path(file) if file else None))
