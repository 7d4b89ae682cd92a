"""Plays faults, windows and dead agents at random, and adds up what was injected for each link.

The network is a star, so it is plain from the plan's routes which links a dead agent or link hides.
"""

import random
from collections import Counter
from datetime import UTC, datetime

from tests.collector.backbone import simulated
from tests.collector.simulated import run
from tests.networks import network
from whichlink.collector.maintenance import Asked, Maintenance
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan

NOVEMBER = datetime(2026, 11, 1, tzinfo=UTC).timestamp()
STAR = network("a-x b-x c-x d-x e-x", edges="abcde")
TIMES = ("down_s", "degraded_s", "unknown_s", "maintenance_s")

_WARM_UP = 8  # intervals


class Month:
    def __init__(self, method, store, interval_s, seed):
        self._rng = random.Random(seed)
        self._interval_s = interval_s
        self._store = store
        start = NOVEMBER - _WARM_UP * interval_s
        self.simulator = simulated(method, STAR, store, seed, start, interval_s=interval_s)
        self._is_passive = method == "passive"
        self._routes = [one.route for one in lab_plan(STAR, method).measurements]
        self.injected = {link: Counter() for link in STAR.link_hops}
        self.events = 0

    def play(self, seconds, most_calm):
        """Events come one at a time, with up to `most_calm` intervals between them."""
        kinds = [self._outage, self._loss, self._delay, self._dead_agent, self._restart]
        kinds += self._planned_cut, self._overrun, self._blind_fault
        end = NOVEMBER + seconds
        while self.simulator.now() + (most_calm + 60) * self._interval_s < end:
            kinds[self.events % len(kinds)](self._rng.choice("abcde"), self._rng.randint(6, 20))
            self.events += 1
            run(self.simulator, self._rng.randint(most_calm // 2, most_calm))
        run(self.simulator, round((end - self.simulator.now()) / self._interval_s))

    def _spend(self, node, intervals, key):
        run(self.simulator, intervals)
        self.injected[f"{node}--x"][key] += intervals * self._interval_s

    def _fault(self, node, intervals, effect, key):
        self.simulator.inject([f"{node}->x:{effect}"])
        self._spend(node, intervals, key)
        if effect == "down":
            self._hide(node, intervals, still_receives=True)
        self.simulator.heal()

    def _hide(self, node, intervals, still_receives=False):
        """Links that only this node's tap helps to measure are unknown. Probers stand in."""
        if not self._is_passive:
            return
        left = [
            (source, target)
            for source, *_, target in self._routes
            if source != node and (target != node or still_receives)
        ]
        senders = {source for source, _ in left}
        receivers = {target for _, target in left}
        measured = senders & receivers  # a tap measures each direction by itself
        for other in set("abcde") - measured - {node}:
            self.injected[f"{other}--x"]["unknown_s"] += intervals * self._interval_s

    def _outage(self, node, intervals):
        self._fault(node, intervals, "down", "down_s")

    def _loss(self, node, intervals):
        self._fault(node, intervals, f"loss={self._rng.choice([3, 10, 30])}%", "degraded_s")

    def _delay(self, node, intervals):
        self._fault(node, intervals, "delay=25ms", "degraded_s")

    def _dead_agent(self, node, intervals):
        self.simulator._events.idle = {node}
        self._spend(node, intervals, "unknown_s")
        self._hide(node, intervals)
        self.simulator._events.idle = set()

    def _restart(self, _, intervals):
        self.simulator.silent.update("abcde")
        run(self.simulator, intervals)
        self.simulator.start_collector(Settings(self._interval_s), self._store, None)
        self.simulator.silent.clear()
        for own in self.injected.values():
            own["unknown_s"] += intervals * self._interval_s

    def _window(self, node, intervals):
        now = self.simulator.now()
        asked = Asked(f"w{self.events}", node, now, now + intervals * self._interval_s, "")
        Maintenance(self.simulator.service).add(asked, ["plan"], now, "a test")

    def _planned_cut(self, node, intervals):
        self._window(node, intervals + 4)
        self._spend(node, 2, "maintenance_s")
        self._fault(node, intervals, "down", "maintenance_s")
        self._spend(node, 2, "maintenance_s")

    def _overrun(self, node, intervals):
        self._window(node, intervals)
        self._fault(node, intervals, "down", "maintenance_s")
        self._outage(node, intervals)

    def _blind_fault(self, node, intervals):
        """Its agent dies in the midst of it."""
        self.simulator.inject([f"{node}->x:loss=10%"])
        self._spend(node, intervals, "degraded_s")
        self._dead_agent(node, intervals)
        self._spend(node, intervals, "degraded_s")
        self.simulator.heal()
