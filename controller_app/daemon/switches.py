"""The switches' connections, and which of them the controller of the moment is in charge of."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from controller_app.availability.timeline import Cause
from controller_app.control.controller import Controller, TickActions
from controller_app.control.discovery.links import PortStatus
from controller_app.control.state.problems import Problems
from controller_app.network.wiring import Port
from controller_app.openflow import capabilities, clock, counters
from controller_app.openflow.channel import Answer, Channel
from controller_app.openflow.framework import hub

#: A refused switch tries again, and is shown as a problem for as long as it does.
REFUSAL_S = 20.0


class Switches:
    def __init__(self, problems: Problems, objection: Callable[[int], str | None]) -> None:
        """`objection` gives the reason, if there is one, to refuse the switch with a dpid."""
        #: None on a standby.
        self.controller: Controller | None = None
        #: By dpid: the switches that were accepted, and those of them that the controller has.
        self.accepted: dict[int, Channel] = {}
        self.serving: dict[int, Channel] = {}
        #: Whether a switch has said that a later leader has taken it.
        self.deposed = False
        self._problems, self._objection = problems, objection
        self._channels: dict[Any, Channel] = {}
        self._generation: int | None = None
        self._checked_at = 0.0

    def channel(self, datapath: Any) -> Channel | None:
        return self._channels.get(datapath)

    def controller_of(self, datapath: Any) -> Controller | None:
        """None for an event of a connection that is refused, replaced, or not ours to act on."""
        channel = self.serving.get(datapath.id)
        return self.controller if channel and channel.datapath is datapath else None

    def arrive(self, datapath: Any, tables: int) -> None:
        channel = self._channels[datapath] = Channel(datapath)
        hub.spawn(self._admit, channel, tables)

    def leave(self, datapath: Any) -> None:
        if controller := self.controller_of(datapath):
            del self.serving[datapath.id]
            controller.switch_left(datapath.id, clock.now())
        if channel := self._channels.pop(datapath, None):
            channel.close()
            if self.accepted.get(channel.dpid) is channel:
                del self.accepted[channel.dpid]

    def refuse(self, who: str, reason: str) -> None:
        self._problems.report(who, f"{who} is refused: {reason}.", until=clock.now() + REFUSAL_S)

    def hand_to(self, controller: Controller | None, generation: int | None) -> None:
        """With a generation, each switch is told whether this is its master or a slave."""
        # What a former leader still had to send must never arrive. The switches will be back.
        leaving, self.serving = self.serving.values(), {}
        for channel in leaving:
            self.leave(channel.datapath)
        self.controller, self._generation, self.deposed = controller, generation, False
        for channel in list(self.accepted.values()):
            self._claim(channel)

    def carry_out(self, actions: TickActions, now: float) -> None:
        controller = self.controller
        assert controller
        self._look_for_stalls()
        heeding = {dpid: channel for dpid, channel in self.serving.items() if not channel.stalled}
        self._measure(controller, actions, now, heeding)
        for port, frame in actions.frames:
            if port.dpid in heeding:
                heeding[port.dpid].resubmit(port.number, frame)
        for port, frame in product(controller.discovery.host_ports, actions.broadcasts):
            if port.dpid in heeding:
                heeding[port.dpid].send_frame(port.number, frame)

    def port_changed(self, datapath: Any, port: Any, removed: bool) -> None:
        if (
            controller := self.controller_of(datapath)
        ) and port.port_no <= datapath.ofproto.OFPP_MAX:
            status = None if removed else _status(self.serving[datapath.id], port)
            controller.port_changed(Port(datapath.id, port.port_no), status, clock.now())

    def error_received(self, error: Any) -> None:
        ofp = error.datapath.ofproto
        fenced = (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)
        if (error.type, error.code) == fenced and self.controller_of(error.datapath):
            self.deposed = True
        elif channel := self.channel(error.datapath):
            channel.take_error(error)

    def _measure(
        self, controller: Controller, actions: TickActions, now: float, heeding: dict[int, Channel]
    ) -> None:
        link_ports = defaultdict(list)
        for port in controller.discovery.cable_at if actions.polls else ():
            link_ports[port.dpid].append(port.number)
        for dpid in actions.polls & heeding.keys():
            note = partial(controller.monitor.note_counters, dpid, now)
            counters.poll(heeding[dpid], link_ports[dpid], clock.stamping(note))
        for dpid in actions.surveys & heeding.keys():
            counters.survey(
                heeding[dpid], clock.stamping(partial(controller.replanner.demand.note, dpid))
            )
        # A probe or question is waited for, so a stalled switch gets those too.
        for hop in actions.questions:
            note = partial(controller.monitor.liveness.counted, hop, now)
            counters.count_frames(
                self.serving[hop.enters.dpid], hop.enters.number, clock.stamping(note)
            )
        for port in actions.probes:
            self.serving[port.dpid].send_frame(port.number, controller.probe(port, clock.now()))
        for dpid in {port.dpid for port in actions.probes}:
            channel, sent_at = self.serving[dpid], clock.now()
            channel.ask(channel.request("Echo"), partial(_echoed, controller, dpid, sent_at))

    def _admit(self, channel: Channel, tables: int) -> None:
        reason = self._objection(channel.dpid) or capabilities.examine(channel, tables)
        rival = self.accepted.get(channel.dpid)
        if not reason and rival and capabilities.is_alive(rival):
            reason = "another switch with that dpid is connected"
        if not channel.open:
            return
        if reason or self.accepted.get(channel.dpid) not in (None, rival):
            host = channel.datapath.address[0]
            self.refuse(f"switch {channel.dpid:016x} at {host}", reason or "its dpid is in use")
            channel.close()
            return
        if rival:  # the switch came back before its old connection timed out
            self.leave(rival.datapath)
        self.accepted[channel.dpid] = channel
        self._claim(channel)

    def _claim(self, channel: Channel) -> None:
        ofp, controller = channel.dialect.ofp, self.controller

        def granted(answer: Answer | None) -> None:
            error = answer and answer.error
            if controller is None or controller is not self.controller or not channel.open:
                return
            if not error:
                self._serve(channel, controller)
            elif (error.type, error.code) == (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE):
                self.deposed = True
            else:
                self.refuse(f"switch {channel.dpid:016x}", "it has no roles, which --etcd needs")
                channel.close()

        if self._generation is None:
            granted(None)
        else:
            role = ofp.OFPCR_ROLE_MASTER if controller else ofp.OFPCR_ROLE_SLAVE
            channel.ask(channel.request("Role", role=role, generation_id=self._generation), granted)

    def _serve(self, channel: Channel, controller: Controller) -> None:
        """A slave may not have been told of its ports' changes, so they are asked for afresh."""
        ofp = channel.dialect.ofp

        def listed(answer: Answer) -> None:
            if controller is not self.controller or not channel.open:
                return
            channel.reports_liveness |= any(port.state & ofp.OFPPS_LIVE for port in answer.body)
            ports = {
                p.port_no: _status(channel, p) for p in answer.body if p.port_no <= ofp.OFPP_MAX
            }
            local = b"".join(port.name for port in answer.body if port.port_no == ofp.OFPP_LOCAL)
            name = "".join(filter(str.isprintable, local.decode(errors="replace")))
            self.serving[channel.dpid] = channel
            controller.switch_connected(channel.dpid, name, ports, clock.now())

        channel.ask(channel.request("PortDescStats"), listed)

    def _look_for_stalls(self) -> None:
        checked_at, self._checked_at = self._checked_at, clock.now()
        if any(channel.answered_at > checked_at for channel in self.serving.values()):
            for channel in self.serving.values():
                channel.check()


def _echoed(controller: Controller, dpid: int, sent_at: float, _: Answer) -> None:
    controller.echo_answered(dpid, sent_at, clock.now())


def _status(channel: Channel, port: Any) -> PortStatus:
    ofp = channel.dialect.ofp
    # Some switches never set the bit. On those that do, it is what fast failover goes by.
    live = port.state & ofp.OFPPS_LIVE
    channel.reports_liveness |= bool(live)
    fault = None if live or not channel.reports_liveness else Cause.LIVENESS
    # `ip link set down` arrives as an administrative down, and is a failure like any other.
    if port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN:
        fault = Cause.PORT
    places = port, *getattr(port, "properties", ())  # as in OpenFlow 1.3, and as in 1.5
    return PortStatus(port.hw_addr, fault, max(getattr(p, "curr_speed", 0) for p in places) / 1000)
