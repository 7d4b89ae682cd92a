"""Routers' port counters as Prometheus would hold them, for a simulated collector."""

from collections import defaultdict
from collections.abc import Collection
from math import inf

import numpy as np

from whichlink.collector.intake.counters.matching import ingress_ports, ports_of
from whichlink.collector.intake.counters.names import Role
from whichlink.collector.intake.counters.samples import LOOKBACK_S, Counters, Port, Series
from whichlink.lab.simulator import Simulator
from whichlink.model.network import Network
from whichlink.model.verdict import CounterStatus, Verdict

PACKETS_PER_S = 10_000
USUAL_DBM = -5


def with_ports(network: Network) -> Network:
    """Name each port after the node at its far end."""
    links = [k.with_fields(interfaces=[f"to-{end}" for end in k.ends[::-1]]) for k in network.links]
    return network.with_fields(links=links)


class SimulatedCounters:
    def __init__(self, simulator: Simulator, scrape_s: float = 15, seed: int = 0) -> None:
        self._simulator, self._scrape_s = simulator, scrape_s
        draw = np.random.default_rng(seed).random
        self._phases = {node: draw() for node in simulator.collector.plan.network.nodes}
        ports = len(ports_of(network := simulator.collector.plan.network, network.link_hops))
        self._status = CounterStatus(ports=ports, found=ports)
        self._spans: defaultdict[tuple[Port, Role], list[tuple[float, float, float]]]
        self._spans = defaultdict(list)
        self.roles: Collection[Role] = (
            "in_errors",
            "in_discards",
            "out_discards",
            "in_packets",
            "out_packets",
            "up",
        )

    def count(
        self, port: Port, role: Role, rate: float, ago_s: float = 0, for_s: float = inf
    ) -> None:
        """Make a counter grow by so many a second.

        For the role `up`, take the port down; and for `rx_power`, add so many dB.
        """
        start = self._simulator.now() - ago_s
        self._spans[port, role].append((start, start + for_s, rate))

    def next_verdict(self) -> Verdict:
        """The collector gets what was scraped half an interval before it judges."""
        collector = self._simulator.collector
        until = self._simulator.now() + collector.verdict.interval_s / 2
        ports = ports_of(collector.plan.network, collector.suspects)
        ports += ingress_ports(collector.plan.network, collector.suspects)
        series = {port: [self._series(port, role, until) for role in self.roles] for port in ports}
        collector.counters = Counters(self._status, series)
        return self._simulator.next_verdict()

    def _series(self, port: Port, role: Role, until: float) -> Series:
        last = until - (until - self._phases[port.node] * self._scrape_s) % self._scrape_s
        times = np.arange(last, last - LOOKBACK_S, -self._scrape_s, dtype=float)[::-1]
        spans, values = self._spans[port, role], times * PACKETS_PER_S * role.endswith("packets")
        values += USUAL_DBM if role == "rx_power" else 0
        for start, end, rate in spans:
            lasts = (start <= times) & (times < end)
            if role in ("up", "rx_power"):
                values += lasts if role == "up" else lasts * rate
            else:
                values += rate * (np.clip(times, start, end) - start)
        return Series(role, times, (values == 0).astype(float) if role == "up" else values.round())
