"""Several stations' real trackers, probing one simulated router in step."""

import random

import pytest

from tests.networks import network
from tests.verdicts import blamed
from whichlink.agent.ttl.tracker import TtlTracker
from whichlink.collector.intake.reports import Reports
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan

BURST = 5


class Star:
    """The hub answers `limit` echoes a second, to all stations together."""

    def __init__(self, stations, seed):
        net = network(" ".join(f"{station}-hub" for station in stations))
        net = net.with_fields(nodes={name: {"station": name != "hub"} for name in net.nodes})
        plan = lab_plan(net, "ttl", installed=list(stations))
        self.pipeline, self.rng = (
            Pipeline(plan, Settings(interval_s=1), Profile()),
            random.Random(seed),
        )
        self.trackers = {name: TtlTracker(1000, self.rng.getrandbits(32)) for name in stations}
        self.limit, self.losses = 1e9, dict.fromkeys(stations, 0)
        self.interval, self.tokens, self.filled_at = 0, BURST, 0
        self.tasks = {}
        self.run(5)

    def run(self, intervals):
        return [self._next_verdict() for _ in range(intervals)]

    def _next_verdict(self):
        if self.tasks != self.pipeline.tasks():
            self.tasks = self.pipeline.tasks()
            for name, task in self.tasks.items():
                self.trackers[name].assign(task, self.interval)
        self.interval += 1
        while (due := self._next_due())[0] < self.interval:
            now, name = due
            for probe in self.trackers[name].due(now):
                if self.rng.random() >= self.losses[name] and self._allows(now):
                    self.trackers[name].echoed(probe.serial, 1_000_000)
        results = {name: one.result(self.interval) for name, one in self.trackers.items()}
        return self.pipeline.evaluate(Reports(self.interval, results))

    def _next_due(self):
        return min((one.schedule.next_due, name) for name, one in self.trackers.items())

    def _allows(self, now):
        self.tokens = min(BURST, self.tokens + (now - self.filled_at) * self.limit)
        self.filled_at, is_allowed = now, self.tokens >= 1
        self.tokens -= is_allowed
        return is_allowed


@pytest.mark.parametrize("limit", [5, 20, 100, 150])
@pytest.mark.parametrize("stations", ["ab", "abcd"])
def test_stations_that_starve_each_other_blame_no_link(stations, limit):
    star = Star(stations, limit)
    star.limit = limit
    assert blamed(star.run(150)) == set()


def test_two_lossy_links_to_one_router_are_still_named():
    star = Star("abc", 0)
    star.losses |= {"a": 0.1, "b": 0.05}
    assert blamed(star.run(10)[-1:]) == {("loss", "a--hub"), ("loss", "b--hub")}


def test_loss_that_comes_back_on_one_link_is_still_named():
    star = Star("abc", 0)
    for _ in range(3):
        star.losses["a"] = 0.1
        assert blamed(star.run(8)[-1:]) == {("loss", "a--hub")}
        star.losses["a"] = 0
        star.run(30)
