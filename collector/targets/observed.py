"""What is known of one target from one agent."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from whichlink.collector.targets.figures import Figures
from whichlink.model.symptom import Symptom
from whichlink.model.target import HopStatus

EXPIRED = "expired"

FiguresOf = Mapping[tuple[str, str], Figures]
"""One agent's figures, by the address that answers, and by the protocol, `EXPIRED` or a link."""

Hops = Sequence[HopStatus]


@dataclass(frozen=True)
class Observed:
    agent: str
    address: str
    own: Figures
    others: FiguresOf
    routes: Sequence[Hops]  # each ends with the target, and has no figures yet
    stalled: Sequence[str]  # the routers of the furthest recent trace that has met silence
    limited: Collection[str]  # the addresses that hold back their answers
    symptoms: Sequence[Symptom]
    is_searched: bool  # no further routes are expected
    named_loss: float  # of the worst link on its routes that has an incident

    def figures_of(self, hop: HopStatus) -> tuple[Figures | None, Figures | None]:
        """Return a router's figures for the target's own flow, and for probes to itself."""
        address = hop.address or ""
        own = self.others.get((address, hop.link or "")) or self.others.get((address, EXPIRED))
        direct = (self.others.get((address, protocol)) for protocol in ("icmp", "tcp", "udp"))
        return own, next(filter(None, direct), None)
