"""The controller's stage for traffic with other domains. Without `--domain` it does nothing."""

from dataclasses import dataclass, replace
from functools import partial

from controller_app.availability.timeline import State
from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.warm_start import WarmStart
from controller_app.control.domains.domain import Domain, DomainInput
from controller_app.control.hosts.locations import Hosts
from controller_app.control.monitor.link_state import LinkStates, Monitor
from controller_app.control.state.background_job import Work
from controller_app.control.state.options import Options
from controller_app.control.te.path_sets import PathSets
from controller_app.pipeline.domains.intent import InterDomainIntent
from controller_app.pipeline.fabric import Fabric


@dataclass(frozen=True)
class InterDomain:
    """Tells the domain what the earlier stages know."""

    domain: Domain | None
    discovery: Discovery
    hosts: Hosts
    warm_start: WarmStart
    monitor: Monitor
    path_sets: PathSets

    @property
    def intent(self) -> InterDomainIntent:
        if self.domain is None:
            return InterDomainIntent()
        return replace(self.domain.inter_domain, neighbours=self.discovery.neighbours)

    def tick(
        self,
        options: Options,
        states: LinkStates,
        confirmed: Fabric | None,
        ran_s: float,
        now: float,
    ) -> list[Work]:
        if not (self.domain and self.path_sets.answered):  # by then discovery has had its time
            return []
        down = (states.named.cable_of[link] for link in states.down)
        unseen = (cable for cable in down if self.discovery.state(cable)[0] is State.UP)
        given = DomainInput(
            options,
            states,
            self.path_sets.plan,
            partial(self.monitor.history.evidence, now),
            dict(self.hosts.ports),
            frozenset(port.dpid for port in self.discovery.host_ports),
            frozenset(port for cable in unseen for port in cable),
            confirmed,
            self.warm_start.under_way or self.monitor.discovering,
            ran_s if self.discovery.connected and not self.warm_start.under_way else 0.0,
        )
        work = self.domain.tick(given, now)
        self.hosts.forget(self.domain.departed())
        return work
