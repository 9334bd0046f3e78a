"""The switches' connections, and which of them the controller of the moment is in charge of."""

from collections.abc import Callable, Mapping
from statistics import median_low
from typing import Any

from controller_app.control.controller import Controller
from controller_app.control.discovery.links import PortStatus
from controller_app.daemon.problems import Problems
from controller_app.network.wiring import Port
from controller_app.openflow import capabilities, clock
from controller_app.openflow.channel import Answer
from controller_app.openflow.framework import hub
from controller_app.openflow.switch import ConnectedSwitch

#: A refused switch tries again, and is shown as a problem for as long as it does.
REFUSAL_S = 20.0


class Switches:
    """Accepts or refuses each switch that connects, and hands it to the leader's controller."""

    def __init__(self, problems: Problems, objection: Callable[[int], str | None]) -> None:
        """`objection` gives the reason, if there is one, to refuse the switch with a dpid."""
        #: None on a standby.
        self.controller: Controller | None = None
        #: By dpid: the switches that were accepted, and those of them that the controller has.
        self.accepted: dict[int, ConnectedSwitch] = {}
        self.serving: dict[int, ConnectedSwitch] = {}
        #: While there is no controller, it gets the frames that the switches send.
        self._overhear: Callable[[Port, bytes], object] | None = None
        self._outdated = False
        self._problems, self._objection = problems, objection
        self._switches: dict[Any, ConnectedSwitch] = {}
        self._generation: int | None = None
        self._checked_at = 0.0

    @property
    def deposed(self) -> bool:
        """Whether a switch has said that a later leader has taken it."""
        return self._outdated or any(switch.fenced for switch in self.serving.values())

    def controller_of(self, datapath: Any) -> Controller | None:
        """The controller for a connection's events. None on a standby, or if it is not in use."""
        switch = self.serving.get(datapath.id)
        return self.controller if switch and switch.datapath is datapath else None

    def arrive(self, datapath: Any, tables: int) -> ConnectedSwitch:
        switch = self._switches[datapath] = ConnectedSwitch(datapath)
        hub.spawn(self._examine, switch, tables)
        return switch

    def leave(self, datapath: Any) -> None:
        if controller := self.controller_of(datapath):
            del self.serving[datapath.id]
            controller.post(controller.switch_left, datapath.id, clock.now())
            controller.wake()
        if switch := self._switches.pop(datapath, None):
            switch.close()
            if self.accepted.get(switch.dpid) is switch:
                del self.accepted[switch.dpid]

    def refuse(self, who: str, reason: str) -> None:
        self._problems.set(who, f"{who} is refused: {reason}.", until=clock.now() + REFUSAL_S)

    def hand_to(
        self,
        controller: Controller | None,
        generation: int | None,
        overhear: Callable[[Port, bytes], object] | None = None,
    ) -> None:
        """Give the switches to a new controller, or to none. With a generation, claim that role."""
        # What a former leader still had to send must never arrive. The switches will be back.
        leaving, self.serving = self.serving.values(), {}
        for switch in leaving:
            self.leave(switch.datapath)
        self.controller, self._generation, self._outdated = controller, generation, False
        self._overhear = overhear
        for switch in list(self.accepted.values()):
            self._claim(switch)

    def look_for_stalls(self) -> None:
        checked_at, self._checked_at = self._checked_at, clock.now()
        if any(switch.answered_at >= checked_at for switch in self.serving.values()):
            took_s = median_low(switch.took_s for switch in self.serving.values())
            for switch in self.serving.values():
                switch.check(took_s)

    def port_changed(self, datapath: Any, port: Any, removed: bool) -> None:
        if controller := self.controller_of(datapath):
            status = None if removed else self.serving[datapath.id].status(port)
            controller.post(
                controller.port_changed, Port(datapath.id, port.port_no), status, clock.now()
            )
            controller.wake()

    def frame_received(self, datapath: Any, in_port: int, frame: bytes) -> None:
        if controller := self.controller_of(datapath):
            controller.post(
                controller.frame_received, Port(datapath.id, in_port), frame, clock.now()
            )
        elif self._overhear:
            self._overhear(Port(datapath.id, in_port), frame)

    def _examine(self, switch: ConnectedSwitch, tables: int) -> None:
        reason = self._objection(switch.dpid) or capabilities.examine(switch, tables)
        rival = self.accepted.get(switch.dpid)
        if not reason and rival and capabilities.is_alive(rival):
            reason = "another switch with that dpid is connected"
        if not switch.open:
            return
        if reason or self.accepted.get(switch.dpid) not in (None, rival):
            host = switch.datapath.address[0]
            self.refuse(f"switch {switch.dpid:016x} at {host}", reason or "its dpid is in use")
            switch.close()
            return
        if rival:  # the switch came back before its old connection timed out
            self.leave(rival.datapath)
        self.accepted[switch.dpid] = switch
        self._claim(switch)

    def _claim(self, switch: ConnectedSwitch) -> None:
        ofp, controller = switch.dialect.ofp, self.controller

        def granted(answer: Answer | None) -> None:
            error = answer and answer.error
            if controller is None or controller is not self.controller or not switch.open:
                return
            if not error:
                self._serve(switch, controller)
            elif (error.type, error.code) == (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE):
                self._outdated = True
            else:
                self.refuse(f"switch {switch.dpid:016x}", "it has no roles, which --etcd needs")
                switch.close()

        if self._generation is None:
            granted(None)
        else:
            role = ofp.OFPCR_ROLE_MASTER if controller else ofp.OFPCR_ROLE_SLAVE
            switch.ask(switch.request("Role", role=role, generation_id=self._generation), granted)

    def _serve(self, switch: ConnectedSwitch, controller: Controller) -> None:
        """Give a switch to the controller. Its ports are listed anew: a slave is told of none."""

        def listed(name: str, ports: Mapping[int, PortStatus]) -> None:
            if controller is self.controller and switch.open:
                self.serving[switch.dpid] = switch
                controller.post(controller.switch_connected, switch.dpid, name, ports, clock.now())
                controller.wake()

        switch.list_ports(listed)
