"""Several stations' real trackers probe one made-up router, whose true behaviour the tests set."""

import random
from collections import Counter

import pytest

from tests.networks import network
from tests.verdicts import blamed
from whichlink.agent.probing.settings import OTHER_KINDS, ProbeSettings
from whichlink.agent.ttl.tracker import TtlTracker
from whichlink.collector.evidence.router_limits import Responder
from whichlink.collector.evidence.ttl.answers import RouterAnswers
from whichlink.collector.intake.reports import Reports
from whichlink.collector.investigation.paces import Paces
from whichlink.collector.pipeline import Pipeline
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.names import Names
from whichlink.lab.experiment import lab_plan
from whichlink.model.report import TtlCount

ECHOES = (None, "echo", "record-route")
EVERYTHING = (*ECHOES, "tcp", "udp")


def bucket(limit, burst=5):
    state = {"tokens": burst, "at": 0}

    def allows(now):
        tokens = min(burst, state["tokens"] + (now - state["at"]) * limit)
        state.update(tokens=tokens - (tokens >= 1), at=now)
        return tokens >= 1

    return allows


def quota(limit):
    """So many in each second of the clock."""
    used = Counter()

    def allows(now):
        used[int(now)] += 1
        return used[int(now)] <= limit

    return allows


class Star:
    def __init__(self, stations, seed=0, kinds=OTHER_KINDS):
        net = network(" ".join(f"{station}-hub" for station in stations))
        net = net.with_fields(nodes={name: {"station": name != "hub"} for name in net.nodes})
        plan = lab_plan(net, "ttl", installed=list(stations))
        self.pipeline = Pipeline(plan, Settings(interval_s=1), Profile())
        self.rng, settings = random.Random(seed), ProbeSettings(second_opinions=kinds)
        self.trackers = {name: TtlTracker(settings, self.rng.getrandbits(32)) for name in stations}
        self.plan, self.follower = plan, None
        self.losses, self.limits = dict.fromkeys(stations, 0), {}
        self.interval, self.tasks, self.offered = 0, {}, Counter()
        self.run(5)

    def police(self, allows, kinds=ECHOES):
        self.limits |= dict.fromkeys(kinds, allows)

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
            for prober, probe in self.trackers[name].due(now):
                self.offered[probe.kind] += 1
                allows = self.limits.get(probe.kind, lambda now: True)
                if self.rng.random() < self.losses[name] or not allows(now):
                    continue
                if probe.kind:
                    prober.checked(probe, ())
                else:
                    self.trackers[name].echoed(probe.sequence, 1_000_000)
        results = {name: one.result(self.interval) for name, one in self.trackers.items()}
        verdict = self.pipeline.evaluate(reports := Reports(self.interval, results))
        return self.follower.evaluate(reports) if self.follower else verdict

    def follow(self):
        """From now on the verdicts are those of a second collector, whose tasks nobody obeys."""
        self.follower = Pipeline(self.plan, Settings(interval_s=1), Profile())

    def _next_due(self):
        return min((one.schedule.next_due, name) for name, one in self.trackers.items())


@pytest.mark.parametrize("limit", [5, 20, 100, 150])
@pytest.mark.parametrize("stations", ["ab", "abcd"])
@pytest.mark.parametrize(
    ("kinds", "policed"), [(OTHER_KINDS, ECHOES), (OTHER_KINDS, EVERYTHING), ((), ECHOES)]
)
def test_stations_that_starve_each_other_blame_no_link(stations, limit, kinds, policed):
    star = Star(stations, limit, kinds)
    star.police(bucket(limit), policed)
    assert blamed(star.run(80)) == set()


@pytest.mark.parametrize("burst", [2, 6, 50, 500])
@pytest.mark.parametrize("limit", [1, 10, 50, 99.5])
def test_no_token_bucket_is_taken_for_loss_even_without_a_second_opinion(limit, burst):
    star = Star("a", kinds=())
    star.police(bucket(limit, burst))
    assert blamed(star.run(100)) == set()


@pytest.mark.parametrize("limit", [5, 50])
def test_nor_is_a_quota_for_each_second(limit):
    star = Star("a", kinds=())
    star.police(quota(limit))
    assert blamed(star.run(100)) == set()


@pytest.mark.parametrize("loss", [0.02, 0.05, 0.5])
def test_a_lossy_links_share_is_believed(loss):
    star = Star("a")
    star.losses["a"] = loss
    [fault] = star.run(40)[-1].faults
    assert (fault.loss, fault.or_else) == (pytest.approx(loss, rel=0.4), None)


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_echoes_that_others_crowd_out_are_no_loss_and_hide_none(share):
    star = Star("a")
    star.police(lambda now: star.rng.random() > share)
    verdicts = star.run(40)
    assert (blamed(verdicts), verdicts[-1].links["a--hub"].state) == (set(), "healthy")
    star.losses["a"] = 0.1
    assert blamed(star.run(12)[-1:]) == {("loss", "a--hub")}


def test_without_a_second_opinion_a_fault_names_the_routers_own_answers_too():
    star = Star("a", kinds=())
    star.losses["a"] = 0.2
    verdict = star.run(8)[-1]
    [fault] = verdict.faults
    assert (fault.or_else, verdict.links["a--hub"].state) == ("hub's own answers", "suspect")
    assert (fault.confidence, set(star.offered)) == (pytest.approx(0.5, abs=0.03), {None})


def test_a_router_that_limits_tcp_more_than_echoes_does_not_confirm_or_hide_loss():
    star = Star("a")
    star.police(bucket(2), ["tcp"])
    star.losses["a"] = 0.1
    [fault] = star.run(12)[-1].faults
    assert (fault.loss, fault.or_else) == (pytest.approx(0.1, abs=0.05), "hub's own answers")


def test_a_policer_that_comes_while_a_link_heals_does_not_keep_its_incident_open():
    star = Star("a")
    star.losses["a"] = 0.05
    assert star.run(10)[-1].faults
    star.losses["a"] = 0
    star.police(lambda now: star.rng.random() > 0.6)
    assert not star.run(25)[-1].faults


def test_other_kinds_are_few_in_health_and_never_add_to_the_rate():
    star = Star("a")
    star.offered.clear()
    star.run(60)
    assert star.offered.total() - star.offered[None] <= 3
    star.losses["a"] = 0.1
    for _ in range(10):
        star.offered.clear()
        star.run(1)
        assert star.offered.total() <= 105


@pytest.mark.parametrize("joins_after", [0, 2, 9])
@pytest.mark.parametrize("limit", [10, 60, 1000])
def test_a_second_collector_judges_by_the_first_ones_trials(limit, joins_after):
    star = Star("ab")
    star.police(bucket(limit))
    star.run(joins_after)
    star.follow()
    assert blamed(star.run(40)) == set()
    star.losses["a"] = 0.2
    assert blamed(star.run(15)[-1:]) == {("loss", "a--hub")}
    star.losses["a"] = 0
    verdicts = star.run(30)
    assert not verdicts[-1].faults
    assert any(not verdict.links_in("unknown") for verdict in verdicts[-10:])


def test_two_lossy_links_to_one_router_are_still_named():
    star = Star("abc")
    star.losses |= {"a": 0.1, "b": 0.05}
    assert blamed(star.run(10)[-1:]) == {("loss", "a--hub"), ("loss", "b--hub")}


def test_loss_that_comes_back_on_one_link_is_still_named():
    star = Star("abc")
    for _ in range(3):
        star.losses["a"] = 0.1
        assert blamed(star.run(8)[-1:]) == {("loss", "a--hub")}
        star.losses["a"] = 0
        star.run(30)


def test_echoes_that_only_seemed_to_be_lost_like_tcp_stop_counting():
    answers, paces = RouterAnswers(0.001), Paces()

    def update(sent, lost, tcp_sent=0, tcp_lost=0):
        fields = {
            "slowed": sent * bool(answers.pace.trial),
            "tcp_sent": tcp_sent,
            "tcp_lost": tcp_lost,
        }
        counted = answers.update({"m": TtlCount(sent=sent, lost=lost, **fields)})
        [pace] = paces.update([{Responder("hub"): answers.take_news()}], Names()).values()
        answers.keep_to(pace)
        return counted.get("m")

    assert update(50, 15) is None
    assert update(8, 3, 24, 2).tally.lost == 20
    update(60, 30)
    assert answers.pacing("m").with_tcp
    assert update(8, 4, 24, 1).tally == (24, 1)
