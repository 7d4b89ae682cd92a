"""The traits of each method. Shared code asks for a trait, and never tests a method's name."""

from dataclasses import dataclass

from whichlink.model.registry import Registry


@dataclass(frozen=True, kw_only=True)
class MethodTraits:
    monitor: str  # what a person calls one of its monitors
    task: str  # the kind of task that its agents are given
    # It sends probes, so it measures round trips and needs no clocks. Otherwise it has taps.
    sends_probes: bool = True
    # Its verdicts name one direction of a link, a->b. Otherwise they name both, a--b.
    is_directed: bool = False
    # It gives verdicts on links. Otherwise it only estimates traffic.
    judges_links: bool = True
    # A probe carries its own route, which the routers' weights do not change.
    chooses_route: bool = False
    # Monitors stand at any node, and each measurement watches the last link of its route, where a
    # router answers. Otherwise, measurements run between edge nodes.
    has_stations: bool = False

    @property
    def matches_packets(self) -> bool:
        """Its taps compare the packets that they have seen, and so can sample connections."""
        return self.judges_links and not self.sends_probes


METHODS: Registry[MethodTraits] = Registry(
    "method",
    {
        "passive": MethodTraits(monitor="tap", task="tap", sends_probes=False, is_directed=True),
        "ttl": MethodTraits(monitor="agent", task="ttl", has_stations=True),
        "end-to-end": MethodTraits(monitor="agent", task="stamp"),
        "source-routed": MethodTraits(monitor="agent", task="stamp", chooses_route=True),
        "flows": MethodTraits(monitor="tap", task="tap", sends_probes=False, judges_links=False),
    },
)
