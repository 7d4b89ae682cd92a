"""The passive method: real traffic, counted and sampled at two taps."""

import secrets
from collections.abc import Mapping, Sequence
from ipaddress import ip_network
from statistics import median

from whichlink.collector.localize import localize
from whichlink.collector.reading import Reading
from whichlink.collector.segment import SegmentMeter
from whichlink.collector.settings import Settings
from whichlink.collector.symptoms import Delay, Down, Loss
from whichlink.model.network import Network
from whichlink.model.network_file import Prefix
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import Result, TapResult
from whichlink.model.route import nodes_of
from whichlink.model.task import DIGEST_KEY_BYTES, Flow, PrefixOwner, TapTask
from whichlink.model.verdict import Fault

_SAMPLES_PER_FLOW = 32


class PassiveObserver:
    def __init__(self, plan: Plan, settings: Settings) -> None:
        self.symptoms = (Down(), Loss(settings.loss_threshold), Delay(settings.delay_threshold_ms))
        self.measurements = (*plan.measurements, *_lead_ins(plan))
        self._plan = plan
        # Unknown to senders, so that no traffic can seek or dodge the sampling.
        self._digest_key = secrets.token_bytes(DIGEST_KEY_BYTES)
        self._prefixes = _prefix_owners(plan.network)
        self._meters = {measurement.id: SegmentMeter() for measurement in self.measurements}

    def obstacle(self, measurement: Measurement) -> str | None:
        for node in measurement.flow or ():
            if not any(prefix.version == 4 for prefix in self._plan.network.nodes[node].prefixes):
                return f"node {node!r} has no IPv4 'prefixes'"
        return None

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TapTask]:
        network = self._plan.network
        flows: dict[str, set[Flow]] = {monitor.name: set() for monitor in self._plan.monitors}
        for measurement in watched:
            assert measurement.flow
            for tap in measurement.monitors:
                flows[tap].add(measurement.flow)
        return {
            tap: TapTask(
                interface=(network.nodes.get(tap) or network.named_links[tap]).mirror,
                digest_key=self._digest_key,
                prefixes=self._prefixes,
                flows=tuple(sorted(flows[tap])),
                samples_per_flow=_SAMPLES_PER_FLOW,
            )
            for tap in flows
        }

    def read(self, watched: Sequence[Measurement], results: Mapping[str, Result]) -> list[Reading]:
        taps = {name: result for name, result in results.items() if isinstance(result, TapResult)}
        counts = {(name, count.flow): count for name, tap in taps.items() for count in tap.flows}
        # An edge tap that gets no frame at all has lost its mirror, which says nothing about any
        # link. A tap on a dead link gets none either, but there, paths that pass it are the check.
        blind = {
            name for name in taps if not taps[name].frames and name in self._plan.network.nodes
        }

        readings = []
        for measurement in watched:
            assert measurement.flow
            meter = self._meters[measurement.id]
            up, down = (counts.get((tap, measurement.flow)) for tap in measurement.monitors)
            if not up or not down or not blind.isdisjoint(measurement.monitors):
                meter.restart()
                continue
            last_tap = taps[measurement.monitors[1]]
            if span := meter.update(up, down, last_tap.start_ns, last_tap.end_ns):
                readings.append(
                    Reading(
                        measurement,
                        measurement.links,
                        span.sent,
                        span.lost,
                        broken=not span.delays_ns,
                        delay_ms=median(span.delays_ns) / 1e6 if span.delays_ns else None,
                        delay_samples=len(span.delays_ns),
                    )
                )
        return readings

    def locate(self, readings: Sequence[Reading]) -> list[Fault]:
        return [fault for symptom in self.symptoms for fault in localize(readings, symptom)]


def _lead_ins(plan: Plan) -> list[Measurement]:
    """From where a flow enters to the tap where a measurement of it starts.

    A dead link there starves that measurement just when it is needed. This one shows it instead.
    """
    found = {(m.flow, m.links): m for m in plan.measurements}
    for measurement in plan.measurements:
        flow, links = measurement.flow, measurement.lead_in
        if flow and links and (flow, links) not in found:
            found[flow, links] = Measurement(
                id=f"{measurement.id}-lead-in",
                route=nodes_of(tuple(plan.network.hops[name] for name in links)),
                links=links,
                roles=("diagnose",),
                monitors=(flow[0], measurement.monitors[0]),
                flow=flow,
            )
    planned = {measurement.id for measurement in plan.measurements}
    return [measurement for measurement in found.values() if measurement.id not in planned]


def _prefix_owners(network: Network) -> tuple[PrefixOwner, ...]:
    # Packets to a router itself end there and never reach its tap, which would look like loss.
    owners: dict[Prefix, str | None] = {ip_network(own): None for own in network.address_owners}
    owners |= {prefix: name for name, node in network.nodes.items() for prefix in node.prefixes}
    return tuple(PrefixOwner(prefix=prefix, node=node) for prefix, node in owners.items())
