"""The methods that use taps share these tasks and counts."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from ipaddress import ip_network

from whichlink.collector.intake.reports import Reports
from whichlink.model.digests import COUNTING
from whichlink.model.network import Network
from whichlink.model.network_file import Prefix
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.task import DIGEST_KEY_BYTES, Flow, PrefixOwner, TapTask


class TapTasks:
    def __init__(self, plan: Plan, also: Mapping[str, Collection[str]] | None = None) -> None:
        """`also` gives taps more nodes whose traffic they are to recognize."""
        self._network = plan.network
        self._digest_key = plan.secret[:DIGEST_KEY_BYTES]
        self._prefixes = _prefixes_by_tap(plan, also or {})

    def obstacle(self, measurement: Measurement) -> str | None:
        for node in measurement.flow or ():
            if not self._network.nodes[node].prefixes:
                return f"node {node!r} has no 'prefixes' in the network file"
        return None

    def task(
        self,
        tap: str,
        flows: Sequence[Flow],
        samples_per_flow: int = 0,
        shares: Sequence[tuple[float, float]] | None = None,
    ) -> TapTask:
        return TapTask(
            interface=(self._network.nodes.get(tap) or self._network.named_links[tap]).mirror,
            digest_key=self._digest_key,
            prefixes=self._prefixes.get(tap, ()),
            flows=tuple(flows),
            samples_per_flow=samples_per_flow,
            counting=COUNTING,
            shares=None if shares is None else tuple(shares),
        )


def tap_counts(reports: Reports) -> dict[tuple[str, Flow], FlowCount]:
    """Return the counts by tap and flow."""
    return {
        (name, count.flow): count
        for name, result in reports.results.items()
        if isinstance(result, TapResult)
        for count in result.flows
    }


def prefix_owners(network: Network) -> tuple[PrefixOwner, ...]:
    # Packets to a router itself end there and never reach its tap, which would look like loss.
    owners: dict[Prefix, str | None] = {ip_network(own): None for own in network.address_owners}
    owners |= {prefix: name for name, node in network.nodes.items() for prefix in node.prefixes}
    return tuple(PrefixOwner(prefix=prefix, node=node) for prefix, node in owners.items())


def _prefixes_by_tap(
    plan: Plan, also: Mapping[str, Collection[str]]
) -> dict[str, tuple[PrefixOwner, ...]]:
    """Give each tap the prefixes of the flows that it may count, and the longer ones in them."""
    owned = prefix_owners(plan.network)
    owners = {one.prefix: one.node for one in owned}
    lengths = {prefix.prefixlen for prefix, node in owners.items() if node}
    within: defaultdict[str | None, list[int]] = defaultdict(list)
    for number, prefix in enumerate(owners):
        for length in (length for length in lengths if length <= prefix.prefixlen):
            within[owners.get(prefix.supernet(new_prefix=length))].append(number)
    ends: defaultdict[str, set[str]] = defaultdict(set, {t: set(n) for t, n in also.items()})
    for measurement in plan.measurements:
        for tap in (*measurement.taps, *(measurement.flow or ())):
            ends[tap].update(measurement.flow or ())
    return {
        tap: tuple(owned[n] for n in sorted({n for node in nodes for n in within[node]}))
        for tap, nodes in ends.items()
    }
