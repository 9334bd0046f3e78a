"""A switch whose table of hosts is full. It gets the hosts that fit, and all its other rules."""

from collections import Counter
from dataclasses import replace

from controller_app.openflow.switch import ConnectedSwitch
from controller_app.pipeline.rules import Effect, FlowKey, Table, Tables

#: A flow that is missing in one of these harms only its own host.
HOSTS_TABLES = {Table.SOURCE, Table.DESTINATION, Table.DELIVER}


class TableRoom:
    """For one connection. The limits are asked for only after a refusal: the answer is long."""

    def __init__(self, switch: ConnectedSwitch) -> None:
        #: All by table: the most flows that it takes, if it has been full; how many flows in it
        #: are not ours; and how many of ours it lacks.
        self.limits: dict[int, int] = {}
        self.foreign, self.left_out = Counter[int](), Counter[int]()
        self._switch = switch

    def ask_which_are_full(self, *sent: Tables) -> tuple[set[int], bool]:
        """The tables whose own limits explain a refusal, and whether fewer hosts will mend it."""
        limits, foreign = dict[int, int](), [self.foreign.total()]
        self._switch.count_flows(lambda _, others: foreign.append(others))
        self._switch.wait(self._switch.list_table_limits(limits.update))
        ours = Counter(key.table for tables in sent for key in tables.flows)
        full = {table for table, n in ours.items() if n + foreign[-1] > limits.get(table, 1 << 32)}
        known = self.limits
        self.limits = known | {table: limits[table] for table in full & HOSTS_TABLES}
        is_news = self.limits != known or foreign[-1] != foreign[0]
        return full, bool(full) and full <= HOSTS_TABLES and is_news

    def ask_again(self) -> None:
        """Somebody may have raised a limit."""

        def listed(limits: dict[int, int]) -> None:
            self.limits = {table: limits.get(table, old) for table, old in self.limits.items()}

        if self.left_out:
            self._switch.list_table_limits(listed)

    def takes_more(self, have: Tables) -> bool:
        """Whether any flow that was left out would fit by now."""
        return bool(self.left_out) and any(self._free(have)[table] > 0 for table in self.left_out)

    def fitted(self, have: Tables, want: Tables) -> Tables:
        """Without the new flows that do not fit. One that drops frames is never left out."""
        free, flows, self.left_out = self._free(have), dict(want.flows), Counter()
        new = (key for key in want.flows if key.table in free and key not in have.flows)
        for key in sorted(new, key=lambda key: _order(key, want.flows[key])):
            free[key.table] -= 1
            if free[key.table] < 0 and flows[key] != Effect():
                self.left_out[key.table] += 1
                del flows[key]
        return replace(want, flows=flows)

    def _free(self, have: Tables) -> dict[int, int]:
        used = self.foreign + Counter(key.table for key in have.flows)
        return {table: limit - used[table] for table, limit in self.limits.items()}


def _order(key: FlowKey, effect: Effect) -> tuple[bool, bool, bool]:
    """First the drops, then what all hosts share, then the flow that a host cannot do without."""
    of_a_host = bool(key.match.eth_src) or isinstance(key.match.eth_dst, str)
    return effect != Effect(), of_a_host, bool(key.match.other)
