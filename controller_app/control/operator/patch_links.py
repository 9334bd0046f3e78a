"""The links that are Open vSwitch's patch ports, and what they cannot carry, in words."""

from collections.abc import Iterable, Iterator, Mapping

from controller_app.control.state.installation import SwitchFacts
from controller_app.errors import some
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.fabric import DpidPair, Fabric
from controller_app.pipeline.patch_ports import MAX_PATCH_HOPS, Overruns, find_overruns

_REMEDY = "Make some of those links veth pairs"


class PatchLinks:
    """The paths and floods that cross too many patch links in a row.

    OpenFlow does not mark patch ports. A link within one Open vSwitch that has no speed is one.
    """

    def __init__(
        self,
        fabric: Fabric,
        switches: Mapping[int, SwitchFacts],
        speeds_mbps: Mapping[Port, float],
        names: Mapping[int, str],
        earlier: "PatchLinks | None" = None,
    ) -> None:
        """Looking at all paths of a large network is slow, so `earlier` findings are reused."""

        def is_patch(cable: Cable) -> bool:
            one, other = (dpid in switches and switches[dpid].ovs_host for dpid in cable.dpids)
            return bool(one) and one == other and not any(map(speeds_mbps.get, cable))

        ports = {port for cable in filter(is_patch, fabric.cables) for port in cable}
        self._inputs: object = fabric.path_sets, fabric.reserved, fabric.net_tags, ports
        same = earlier if earlier and earlier._inputs == self._inputs else None
        self._overruns: Overruns = same._overruns if same else find_overruns(fabric, ports)
        self._names = names

    def problems(self) -> Iterator[str]:
        if pairs := self._overruns.paths:
            yield (
                f"traffic is lost between {self._listed(pairs)}: Open vSwitch drops a frame after "
                f"{MAX_PATCH_HOPS} patch links in a row. {_REMEDY}"
            )
        if dpids := self._overruns.broadcasts:
            yield (
                f"broadcasts from {some([*map(self._name, sorted(dpids))])} are lost: "
                f"their copies cross too many patch links for Open vSwitch. {_REMEDY}"
            )

    def notes(self) -> Iterator[str]:
        if pairs := self._overruns.failovers:
            yield (
                f"failover may need the controller between {self._listed(pairs)}: the way back "
                "and the next path cross too many patch links for Open vSwitch"
            )

    def _listed(self, pairs: Iterable[DpidPair]) -> str:
        return some([" and ".join(map(self._name, pair)) for pair in sorted(pairs)])

    def _name(self, dpid: int) -> str:
        return self._names.get(dpid, f"{dpid:016x}")
