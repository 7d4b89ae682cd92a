"""The routers' counters are a second witness to the faults that measurements have found.

- They are asked only about suspected links, so they never make a fault by themselves.
- They speak against a link if they began with its fault, or are as large as its loss.
- Clean counters are no evidence for a link, since many faults are counted nowhere.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import inf, log

from whichlink.collector.evidence.counters.causes import Testimony, testimony_on
from whichlink.collector.evidence.counters.growth import Span
from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.intake.counters.samples import Counters
from whichlink.model.network import Network
from whichlink.model.verdict import Cause, Fault, Kind

_ASKED_ABOUT_FROM = 1e-6  # the probability of an alternative
_CALM_INTERVALS = 5  # a fault that is found sooner may be older than the measurements
_RANKS = ("port_down", "corruption", "congestion", "pending", "unknown", "silent")


class CounterWitness:
    def __init__(self, interval_s: float) -> None:
        self._interval_s, self._watched_since = interval_s, inf
        self._suspects: dict[tuple[str, Kind], tuple[Fault, float]] = {}  # and when first seen

    @property
    def links(self) -> list[str]:
        """These are the links whose counters are wanted, the most suspected first."""
        return list(dict.fromkeys(link for link, _ in self._suspects))

    def rename(self, names: Mapping[str, str]) -> None:
        """Take the links' names in a new plan. Those that it lacks are dropped."""
        self._suspects = {
            (names[link], kind): suspect
            for (link, kind), suspect in self._suspects.items()
            if link in names
        }

    def suspect(self, faults: Iterable[Fault], interval: int) -> None:
        """Take the incidents and findings that this interval has left open."""
        self._watched_since = min(self._watched_since, interval * self._interval_s)
        faults, before, self._suspects = list(faults), self._suspects, {}
        named = [(link, fault) for fault in faults for link in fault.links]
        named += [(link, fault) for fault in faults for link in _alternatives(fault)]
        for link, fault in named:
            seen = [before[k, fault.kind][1] for k in fault.links if (k, fault.kind) in before]
            onset = min((*seen, fault.since or interval * self._interval_s))
            self._suspects.setdefault((link, fault.kind), (fault, onset))

    def evidence(self, counters: Counters, network: Network, interval: int) -> list[LinkEvidence]:
        found = []
        for (link, kind), (fault, _) in self._suspects.items():
            said = self._ask(link, fault, counters, network, interval)
            if said.cause.code != "pending":
                words = f"by its counters, the cause is {said.cause.description}"
                found.append(LinkEvidence(link, kind, log(said.odds), words))
        return found

    def cause(self, fault: Fault, counters: Counters, network: Network, interval: int) -> Cause:
        """What counters have once shown stands, until they show something else."""
        causes = (self._ask(link, fault, counters, network, interval).cause for link in fault.links)
        cause = min(causes, key=lambda one: (_RANKS.index(one.code), -(one.packets or 0)))
        if (known := fault.cause) and known.code != "pending":
            # As a fault ends, its ports count less and less, which does not make it silent.
            is_weaker = cause.code == "pending" or (known.node and not cause.node)
            return (
                known if is_weaker or (known.code, cause.code) == ("silent", "unknown") else cause
            )
        return cause

    def _ask(
        self, link: str, fault: Fault, counters: Counters, network: Network, interval: int
    ) -> Testimony:
        now = (interval + 1) * self._interval_s
        onset = self._suspects.get((link, fault.kind), (fault, fault.since or now))[1]
        is_new = onset - self._watched_since >= _CALM_INTERVALS * self._interval_s
        span = Span(onset, self._interval_s, now, is_new)
        return testimony_on(link, fault, counters, network, span)


def _alternatives(fault: Fault) -> Iterator[str]:
    for other in fault.alternatives:
        if other.probability >= _ASKED_ABOUT_FROM:
            yield from other.links
