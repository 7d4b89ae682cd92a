"""Tells a router's own answers from loss on the way to it, over all its addresses and stations.

Loss is tested before it counts. The investigator slows the router's probes down, and most of the
lossy measurement's turn into TCP, since other people's pings may be using a policer up.

- If the same share is still lost, the loss is the route's, and what was held back counts too.
- If a smaller share is lost, the probes slow down once more, and what they then lose counts.
- If nothing is lost, there was a limit.
- If only echoes are lost, or too few are answered to vouch for a link, TCP goes on in their place
  at half the pace, until they are answered again.
- Slight loss would take long to show again at a lower pace. So its test waits an interval for the
  investigator's extra probes.
- Loss that has been believed is tested again when it grows.
- Behind a lossy link, TCP is lost too, which confirms only that link's share. So if the echoes lose
  more than that, TCP goes on in their place.
- The past cannot be tested. Its loss counts as unconfirmed. If the router has a limit, its answers
  do not count at all, whether they were lost or not.
"""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from functools import reduce
from math import inf
from typing import NamedTuple

from whichlink.collector.evidence.probe_flows import since_first_loss
from whichlink.collector.evidence.router_limits import (
    AS_PLANNED,
    NO_LIMIT_NEWS,
    TOLERANCE,
    LimitNews,
    OpenTest,
    Pace,
)
from whichlink.collector.evidence.ttl.limit_test import PROBES_TO_END, LossState, RateLimitTest
from whichlink.collector.rate_tests import HEAVY_LOSS, Tally
from whichlink.model.report import TtlCount

_TCP_PACE = 0.5  # these two are factors of the pace
_PACE_TO_VOUCH = 0.25
_TELLING_LOSSES = 2  # a single one may be the background...
_TELLING_SHARE = 0.04  # ...unless probes are so few that it is this share of them
_PROBES_TO_VOUCH = 100
_MOST_ABSENCES = 3  # intervals


class Pacing(NamedTuple):
    pace: float = 1.0  # a share of the planned rate
    trial: int = 0
    with_tcp: bool = False


class Counted(NamedTuple):
    """These probes speak of the route."""

    tally: Tally
    is_confirmed: bool = False  # probes of two kinds show the loss
    is_tcp: bool = False


class LossIs(Enum):
    """What the tests have made of a measurement's loss so far."""

    THE_ROUTES = auto()
    ON_TRIAL = auto()
    THE_ROUTERS = auto()  # it is on trial at a router that is known to limit its answers


def untried(counts: Mapping[str, TtlCount], has_a_limit: bool) -> dict[str, Counted]:
    if has_a_limit:
        return {}
    return {
        name: Counted(Tally.of(count.tcp_sent, count.tcp_lost), is_tcp=True)
        if count.tcp_sent > count.sent
        else Counted(Tally.of(count.sent, count.lost))
        for name, count in counts.items()
    }


class RouterAnswers:
    """Measurements go by their names here."""

    def __init__(self, threshold: float, may_speed_up: bool = False) -> None:
        self._threshold = threshold
        self._may_speed_up = may_speed_up
        self.pace = AS_PLANNED
        self._news = NO_LIMIT_NEWS
        self._excess: dict[str, float] = {}  # losses above the threshold, as a running sum
        self._awaits_more: set[str] = set()  # their tests wait for extra probes
        self._tests: dict[str, RateLimitTest] = {}
        self._just_ended: dict[str, RateLimitTest] = {}
        self._tcp_instead: dict[str, int] = {}  # with the echoes that were since answered in a row
        self._explained: Mapping[str, float] = {}

    @property
    def is_slowed(self) -> bool:
        return bool(self._tests) or self.pace.share < 1

    def keep_to(self, pace: Pace) -> None:
        self.pace = pace
        for test in self._tests.values() if pace.is_new else ():
            test.begin_a_trial()

    def take_news(self) -> LimitNews:
        news = self._news
        self._news = NO_LIMIT_NEWS
        if not self._tests and not self._tcp_instead:
            return news
        tests = tuple(
            OpenTest(one.answered, one.is_believed, one.age) for one in self._tests.values()
        )
        return replace(news, tests=tests, uses_tcp=bool(self._tcp_instead))

    def rename(self, names: Mapping[str, str]) -> None:
        """Take the measurements' names in a new plan. Those that it lacks are dropped."""
        for name in self._tests.keys() - names.keys():
            self.forget(name)
        self._excess = {names[k]: one for k, one in self._excess.items() if k in names}
        self._tests = {names[k]: one for k, one in self._tests.items() if k in names}
        self._tcp_instead = {names[k]: one for k, one in self._tcp_instead.items() if k in names}

    def pacing(self, name: str) -> Pacing:
        test = self._tests.get(name)
        is_tcp = name in self._tcp_instead
        share = self.pace.share * (_TCP_PACE if is_tcp else 1)
        return Pacing(share, self.pace.trial, test.wants_tcp if test else is_tcp)

    def loss_is(self, name: str) -> LossIs:
        test = self._tests.get(name) or self._just_ended.get(name)
        if not test or test.is_believed or test.outlasts_slowing:
            return LossIs.THE_ROUTES
        has_a_limit = self.pace.has_a_limit or self._tcp_instead
        return LossIs.THE_ROUTERS if has_a_limit and name in self._tests else LossIs.ON_TRIAL

    def is_losing(self, name: str) -> bool:
        return name in self._tests

    def limits_echoes(self, name: str) -> bool:
        """Whether the measurement's echoes fare worse than its TCP probes, which stand in."""
        test = self._tests.get(name)
        return name in self._tcp_instead or bool(test and test.is_believed and test.by_tcp)

    def ask_by_tcp(self, name: str) -> None:
        """The router answers other probes, but none of the measurement's echoes."""
        self._tcp_instead[name] = 0

    def may_starve(self, name: str) -> bool:
        """Whether other measurements lose so much to a limit that this one may get no answer."""
        return any(
            other != name and not test.is_believed and test.before.share > 0.5
            for other, test in self._tests.items()
        )

    def forget(self, name: str) -> None:
        """The measurement is silent or rerouted, which says nothing about a rate."""
        if self._tests.pop(name, None):
            self._news = replace(self._news, shows_no_limit=True)

    def update(
        self,
        counts: Mapping[str, TtlCount],
        speedup: float = 1,
        explained: Mapping[str, float] | None = None,
    ) -> dict[str, Counted]:
        """Take an interval's counts. Those that are held back are not returned.

        The probes have gone at `speedup` times the pace. `explained` has the share that a
        measurement loses to the incidents on its earlier links.
        """
        self._explained = explained or {}
        self._just_ended = {}
        if speedup != 1:
            self._news = replace(self._news, speedup=speedup)
        for name, test in list(self._tests.items()):
            test.absences = 0 if name in counts else test.absences + 1
            if test.absences > _MOST_ABSENCES:
                self.forget(name)
        counted = {}
        for name, count in counts.items():
            judge = self._test if name in self._tests else self._watch
            if outcome := judge(name, count):
                counted[name] = outcome
        return counted

    def _watch(self, name: str, count: TtlCount) -> Counted | None:
        is_tcp = count.tcp_sent > 0  # also if another collector has asked for that
        if name in self._tcp_instead:
            self._tcp_instead[name] = 0 if count.lost else self._tcp_instead[name] + count.sent
            is_refused = not is_tcp and count.sent - count.lost > _TELLING_LOSSES
            if self._tcp_instead[name] >= PROBES_TO_END or is_refused:
                del self._tcp_instead[name]
        tally = (
            Tally.of(count.tcp_sent, count.tcp_lost) if is_tcp else Tally.of(count.sent, count.lost)
        )
        excess = max(0, self._excess.pop(name, 0) + tally.lost - self._threshold * tally.sent)
        if not excess:
            self._awaits_more.discard(name)
        is_telling = excess > _TELLING_LOSSES - 0.5 or tally.lost >= _TELLING_SHARE * tally.sent
        if not tally.lost or not is_telling or self._waits_for_more(name, tally):
            self._excess[name] = excess
            return Counted(tally, is_tcp=is_tcp)
        # Before the first loss, a policer may have been spending what it had saved up.
        before = tally if is_tcp or not count.fates else Tally(*since_first_loss(count.fates))
        self._tests[name] = RateLimitTest(before if before.lost else tally, tally, is_tcp)
        return None

    def _waits_for_more(self, name: str, tally: Tally) -> bool:
        """Give the investigator one chance to speed up a measurement that loses slightly."""
        if name in self._awaits_more:
            self._awaits_more.remove(name)
            return False
        is_sped_up = self._news.speedup > 1 or (self.pace.trial and self.pace.speedup > 1)
        is_free = self.pace.most == inf and all(one.is_believed for one in self._tests.values())
        if self._may_speed_up and is_free and not is_sped_up and tally.share < HEAVY_LOSS:
            self._awaits_more.add(name)
        return name in self._awaits_more

    def _test(self, name: str, count: TtlCount) -> Counted | None:
        test = self._tests[name]
        tcp = Tally.of(count.tcp_sent, count.tcp_lost)
        echo = Tally.of(count.sent, count.lost)
        if count.maybe_limited or self.pace.is_new:
            echo = Tally.of(count.slowed, count.lost - count.maybe_limited)
        if not test.age and not test.began_with_tcp:
            earlier = Tally(max(count.sent - echo.sent, count.maybe_limited), count.maybe_limited)
            test.before = test.before.plus(earlier)
            test.held = test.held.plus(earlier)
        if anew := self._test_of_further_loss(name, test, echo, tcp):
            self._tests[name] = anew
            return None
        latest = test.add(echo, tcp)
        is_tcp = test.by_tcp
        tally = latest if test.is_believed else self._decide(name, test, latest)
        if tally is None:
            return None
        if test.is_over:
            self._end_test(name)
        return Counted(tally, test.state is LossState.CONFIRMED, is_tcp and test.wants_tcp)

    def _test_of_further_loss(
        self, name: str, test: RateLimitTest, echo: Tally, tcp: Tally
    ) -> RateLimitTest | None:
        """Return a new test if more is lost than has been believed, or than TCP has confirmed."""
        latest = tcp if test.by_tcp else echo
        if test.is_believed and test.deciding_counts.is_below(latest):
            return RateLimitTest(latest, latest, test.by_tcp)
        if test.state is LossState.CONFIRMED and not test.by_tcp:
            test.recent.append(echo)
            if self._is_beyond_earlier_links(name, recent := reduce(Tally.plus, test.recent)):
                return RateLimitTest(recent, recent, began_with_tcp=False)
        return None

    def _decide(self, name: str, test: RateLimitTest, latest: Tally) -> Tally | None:
        """Return the probes that count now, if the test has got far enough for any to."""
        deciding = test.deciding_counts
        if deciding.lost < _TELLING_LOSSES:
            if deciding.sent < _PROBES_TO_VOUCH and not test.is_over:
                return None
            test.held = test.held.plus(Tally(-latest.sent, -latest.lost))
            return latest
        is_alike = test.loses_alike
        if not is_alike and not self.pace.has_slowed_twice:
            self._news = replace(self._news, needs_a_slower_pace=True)
        if self._news.needs_a_slower_pace or self._is_too_fast():
            return None
        test.state = LossState.CONFIRMED if test.by_tcp else LossState.BELIEVED
        self._news = replace(self._news, shows_no_limit=True)
        needs_tcp = test.by_tcp and self._is_beyond_earlier_links(name, test.held)
        if not is_alike or test.began_with_tcp or needs_tcp:
            return deciding
        test.wants_tcp = False  # it has done its part
        return test.held

    def _is_too_fast(self) -> bool:
        answered = min(test.answered for test in self._tests.values())
        return self.pace.share > TOLERANCE * self.pace.below(answered)

    def _is_beyond_earlier_links(self, name: str, probes: Tally) -> bool:
        return name in self._explained and probes.is_over(self._explained[name], comparisons=1)

    def _end_test(self, name: str) -> None:
        test = self._tests.pop(name)
        self._just_ended[name] = test
        if test.may_be_chance:
            self._news = replace(self._news, shows_no_limit=True)
            return
        if not test.is_believed:
            self._news = replace(self._news, shows_a_limit=True)
        is_too_slow = not test.is_believed and self.pace.share < _PACE_TO_VOUCH
        if test.by_tcp and (test.echo.lost or is_too_slow):
            if name not in self._tcp_instead:
                self._news = replace(self._news, turns_to_tcp=True)
            self._tcp_instead[name] = 0
