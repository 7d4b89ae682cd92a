"""A simulated network: links with a little delay and jitter, and whatever was injected."""

import hashlib
import random
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from whichlink.lab.features import Features
from whichlink.lab.injection import Impairment, Injection, avoiding_dead_links
from whichlink.lab.simulated_routing import SimulatedRouting
from whichlink.model.network import Network
from whichlink.model.route import Hop, Route

Function = TypeVar("Function", bound=Callable[..., Any])

_HOP_DELAY_MS, _HOP_JITTER_MS = 1.0, 0.02


class SimulatedLinks:
    def __init__(
        self,
        network: Network,
        seed: int,
        background_loss: float = 0,
        features: Features | None = None,
    ) -> None:
        """Each direction of a link loses a random share of up to `background_loss`."""
        self._network = network
        self._spraying = frozenset(features.spray if features else ())
        # Linux hashes IPv4 on the addresses alone, and IPv6 on the flow label too.
        self._ignores_flows = bool(features and features.linux_defaults)
        self._ignores_flows &= any(address.version == 4 for address in network.address_owners)
        self.routing = SimulatedRouting(network)
        self.random, self._random = np.random.default_rng(seed), random.Random(seed)
        self._background = {hop: self._random.uniform(0, background_loss) for hop in network.hops}
        self._impairments: defaultdict[str, Impairment] = defaultdict(Impairment)
        self._totals: dict[Route, tuple[float, float]] = {}
        self.clock_errors_s: defaultdict[str, float] = defaultdict(float)  # by monitor
        self.boots: defaultdict[str, int] = defaultdict(int)  # how often each host has booted anew
        self.hidden_routers: frozenset[str] = frozenset()  # which leave the TTL as it is

    def inject(self, injection: Injection, reroute: bool) -> None:
        for hop in injection.hops:
            self._impairments[hop.name] = self._impairments[hop.name].after(injection)
        self._totals.clear()
        if reroute:
            self.routing = SimulatedRouting(avoiding_dead_links(self._network, self._impairments))

    def heal(self) -> None:
        self._impairments.clear()
        self._totals.clear()
        self.routing = SimulatedRouting(self._network)

    def set_weights(self, network: Network) -> None:
        """Route from now on as this network does."""
        self._network, self.routing = network, SimulatedRouting(network)

    def route(self, source: str, target: str, microflow: int = 0) -> Route:
        """Each router splits ties by a hash of its own."""
        if route := self.routing.only_route(source, target):
            return route
        hops: list[Hop] = []
        microflow = 0 if self._ignores_flows else microflow
        while choices := self.routing.next_hops(hops[-1].head if hops else source, target):
            lot = hashlib.blake2b(repr((source, target, microflow, len(hops))).encode()).digest()
            if choices[0].tail in self._spraying:
                hops.append(self._random.choice(choices))
            else:
                hops.append(choices[lot[0] % len(choices)])
        return tuple(hops)

    def remembering(self, routes: Function) -> Function:
        """Cache a function of flows, unless routers choose anew for each packet."""
        return routes if self._spraying else cast(Function, lru_cache(1 << 16)(routes))

    def cross(self, route: Route, count: int) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
        """Which of `count` packets survive the route, and the nanoseconds that each takes."""
        survival, delay_ms = self._total(route)
        delays_ns = (delay_ms + self.random.exponential(_HOP_JITTER_MS, count)) * 1e6
        return self.random.random(count) < survival, delays_ns.astype(np.int64)

    def cross_once(self, route: Route) -> int | None:
        """The nanoseconds that one packet takes, unless it is lost."""
        survival, delay_ms = self._total(route)
        if self._random.random() >= survival:
            return None
        return int((delay_ms + self._random.expovariate(1 / _HOP_JITTER_MS)) * 1e6)

    def _total(self, route: Route) -> tuple[float, float]:
        if not (total := self._totals.get(route)):
            hops = [(self._impairments[hop.name], self._background[hop.name]) for hop in route]
            total = self._totals[route] = (
                prod((1 - impairment.loss) * (1 - usual) for impairment, usual in hops),
                sum(_HOP_DELAY_MS + impairment.delay_ms for impairment, _ in hops),
            )
        return total


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)
