"""The scheme of `collector --discover --target`: agents measure each other, and the targets too."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from whichlink.collector.topology.discovery.atlas import Atlas
from whichlink.collector.topology.discovery.explorer import Flow, FlowKey, Pair
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.collector.topology.discovery.scheme import Measured
from whichlink.collector.topology.discovery.star import Star
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.network import Network
from whichlink.model.trace import Hops
from whichlink.model.verdict import Verdict


class MeshAndStar(Mesh):
    def __init__(self, star: Star) -> None:
        super().__init__()
        self._star = star
        star.hosts = self.hosts

    @property
    def star(self) -> Star:
        return self._star

    def take_file(self, file: Network | None) -> None:
        super().take_file(file)
        self._star.take_file(file)
        self._star.revision += 1  # other agents may have the label now

    def ways(self, key: FlowKey) -> tuple[Way, ...]:
        return super().ways(key) if key.target in self.hosts else self._star.ways(key)

    def least_width(self, target: str) -> int:
        return 1 if target in self.hosts else self._star.least_width(target)

    def note(self, flows: Iterable[Flow], verdict: Verdict) -> None:
        self._star.note(flows, verdict)

    def restless(self, flows: Iterable[Flow]) -> list[Flow]:
        return self._star.restless(flows)

    def pairs(
        self, agents: Collection[str], new: Collection[str], flows: Iterable[Flow]
    ) -> Iterator[Pair]:
        yield from super().pairs(agents, new, flows)
        yield from self._star.pairs(agents, new, flows)

    def stale_pairs(self, flows: Iterable[Flow]) -> Collection[Pair]:
        return self._star.stale_pairs(flows)

    def walks(self, flow: Flow) -> Sequence[Hops]:
        return super().walks(flow) if flow.ways[1:] else self._star.walks(flow)

    def measure(self, flows: Iterable[Flow], atlas: Atlas, before: Iterable[FlowKey]) -> Measured:
        flows = list(flows)
        between_agents = super().measure((one for one in flows if one.ways[1:]), atlas, before)
        outside = self._star.measure((one for one in flows if not one.ways[1:]), atlas, ())
        return between_agents | outside

    def ends(self, agents: Collection[str]) -> Collection[str]:
        return *super().ends(agents), *self._star.ends(agents)
