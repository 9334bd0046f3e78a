"""Logs what Fatewise sees and does. Run it with: fatewise run --app watch.py"""

import controller_app as fatewise


class Watch(fatewise.RyuApp):
    @fatewise.set_ev_cls(fatewise.EventLinkState)
    def link_changed(self, event):
        self.logger.info("watch: %s is %s", event.link, event.state)

    @fatewise.set_ev_cls(fatewise.EventRiskLearned)
    def risk_learned(self, event):
        self.logger.info("watch: %s fail together", " and ".join(event.group.links))

    @fatewise.set_ev_cls(fatewise.EventPathsChanged)
    def paths_changed(self, event):
        ways = [" > ".join(path.switches) for path in event.working]
        self.logger.info("watch: %s to %s takes %s", event.source, event.target, ", ".join(ways))
