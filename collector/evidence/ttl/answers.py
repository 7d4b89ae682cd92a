"""Tells a router's own answers from loss on the way to it, over all its addresses and stations.

A policer holds the answered rate constant, and a lossy link the answered share. So loss is put on
trial before it counts. All probes to the router slow down to below the rate that it answered. Most
of the lossy measurement's turn into TCP, since other people's pings may be using a policer up.

- If the same share is still lost, the loss is the route's, and what was held back counts too.
- If a smaller share is lost, the probes slow down once more, and what they then lose counts.
- If nothing is lost, there was a limit. The pace stays, for longer each time that it is met again.
- If only echoes are lost, or too few are answered to vouch for a link, TCP goes on in their place
  at half the pace, until they are answered again.
- Slight loss would take long to show again at a lower pace. So the investigator gets an interval to
  raise the pace first, and its extra probes go on in the trial, below the rate that was answered.
- Loss that has been believed goes on trial again when it grows.
- Behind a lossy link, TCP is lost too, which confirms only that link's share. So if the echoes lose
  more than that, TCP goes on in their place.
- The past cannot be tried. Its loss counts as unconfirmed. If the router has a limit, its answers
  do not count at all, whether they were lost or not.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import reduce
from math import inf
from typing import NamedTuple

from whichlink.collector.evidence.probe_flows import since_first_loss
from whichlink.collector.rate_tests import HEAVY_LOSS, Tally
from whichlink.model.report import TtlCount

# These five are factors of the pace.
_BELOW_THE_LIMIT = 0.7
_ONCE_MORE = 0.5
_SLOWEST = 0.002
_TCP_PACE = 0.5
_PACE_TO_VOUCH = 0.25
_TOLERANCE = 1.2  # a pace that is too high by less than this factor is left as it is
_TELLING_LOSSES = 2  # a single one may be the background...
_TELLING_SHARE = 0.04  # ...unless probes are so few that it is this share of them
_LOSSES_DUE = 6
_PROBES_TO_VOUCH = 100
_PROBES_TO_ACQUIT = 600
_INTERVALS_TO_ACQUIT = 6
_HOLD_FACTOR = 4
_LONGEST_HOLD = 256  # intervals
_MET_AGAIN_WITHIN = 30  # intervals
_SPARED_FOR = 360  # intervals without extra probes, once a limit has been met
_ABSENCES = 3  # intervals
_INTERVALS_TO_REFUTE = 3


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
    """What the trials have made of a measurement's loss so far."""

    THE_ROUTES = auto()
    ON_TRIAL = auto()
    THE_ROUTERS = auto()  # it is on trial at a router that is known to limit its answers


@dataclass(slots=True)
class _Doubt:
    """This is one measurement's loss on trial."""

    before: Tally  # at the earlier pace, since the loss began
    held: Tally  # all that has not been counted
    began_with_tcp: bool
    echo: Tally = field(default_factory=Tally)  # at the present pace, as is `tcp`
    tcp: Tally = field(default_factory=Tally)
    wants_tcp: bool = True
    is_believed: bool = False
    is_confirmed: bool = False
    clean: int = 0  # probes in a row
    calm: int = 0  # intervals in a row
    age: int = 0
    absences: int = 0
    recent: deque[Tally] = field(default_factory=lambda: deque(maxlen=_INTERVALS_TO_ACQUIT))

    @property
    def by_tcp(self) -> bool:
        return self.wants_tcp and self.tcp.sent > 0

    @property
    def witness(self) -> Tally:
        return self.tcp if self.by_tcp else self.echo

    @property
    def looks_policed(self) -> bool:
        """Whether slowing down has raised the answered share as much as it would behind a policer.

        A policer's saved-up burst cannot be taken out of TCP's first counts. The pace that was
        worked out from them may thus still be above the limit.
        """
        before, now = (1 - one.lost / one.sent for one in (self.before, self.witness))
        return self.began_with_tcp and before < _BELOW_THE_LIMIT * now

    @property
    def outlasts_slowing(self) -> bool:
        """Whether the slower probes lose their share too, though too few have gone to be sure."""
        slower = self.witness
        if self.by_tcp and not self.tcp.is_below(self.echo):  # so few may be clean by chance
            slower = self.tcp.plus(self.echo)
        return bool(slower.lost) and not slower.is_below(self.before) and not self.looks_policed

    @property
    def is_over(self) -> bool:
        """Whether so many probes have come back that several should have been lost."""
        share, (sent, lost) = self.before.lost / self.before.sent, self.witness
        share = min(share, lost / sent) if lost > 1 else share / 2
        is_long = self.clean >= _PROBES_TO_ACQUIT and self.calm >= _INTERVALS_TO_ACQUIT
        return self.clean * share >= _LOSSES_DUE or is_long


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
    def __init__(self, threshold: float, may_speed_up: bool = False) -> None:
        self._may_speed_up = may_speed_up
        self._awaits_more: set[str] = set()  # measurements whose trials wait for extra probes
        self.pace, self.trial = 1.0, 0  # a share of the planned rate; and a number, or 0 if none
        self._threshold, self._trials = threshold, 0
        self._excess: dict[str, float] = {}  # losses above the threshold, as a running sum
        self._doubts: dict[str, _Doubt] = {}
        self._just_acquitted: dict[str, _Doubt] = {}
        self._tcp_instead: dict[str, int] = {}  # with the echoes that were since answered in a row
        self._pace_before, self._has_slowed_twice, self._is_new_pace = 1.0, False, False
        self._met_a_limit = self._has_turned = False  # the latter, to TCP
        self._hold, self._hold_left = 1, -_MET_AGAIN_WITHIN
        self._speedup = 1.0  # over `_pace_before`, when the loss began
        self._spared_for = 0
        self._explained: Mapping[str, float] = {}

    @property
    def most_pace(self) -> float:
        """Up to this pace, extra probes would neither upset a trial nor meet a known limit."""
        if self._spared_for > 0 or self.has_a_limit:
            return self.pace
        if all(doubt.is_believed for doubt in self._doubts.values()):
            return self.pace if self._doubts and self._has_slowed_twice else inf
        return max(self.pace, self._safe_pace(self._speedup))

    @property
    def has_a_limit(self) -> bool:
        """Whether a trial has lately shown that the router holds back its answers to echoes.

        Loss that ends just as its trial begins looks the same, until the full pace is answered.
        """
        lasts = _MET_AGAIN_WITHIN if self._hold > 1 else _INTERVALS_TO_REFUTE
        return bool(self._tcp_instead) or self._hold_left > -lasts

    def rename(self, names: Mapping[str, str]) -> None:
        """Take the measurements' names in a new plan. Those that it lacks are dropped."""
        self._excess = {names[k]: one for k, one in self._excess.items() if k in names}
        self._doubts = {names[k]: one for k, one in self._doubts.items() if k in names}
        self._tcp_instead = {names[k]: one for k, one in self._tcp_instead.items() if k in names}

    def pacing(self, name: str) -> Pacing:
        doubt, is_tcp = self._doubts.get(name), name in self._tcp_instead
        pace = self.pace * (_TCP_PACE if is_tcp else 1)
        return Pacing(pace, self.trial, doubt.wants_tcp if doubt else is_tcp)

    def loss_is(self, name: str) -> LossIs:
        doubt = self._doubts.get(name) or self._just_acquitted.get(name)
        if not doubt or doubt.is_believed or doubt.outlasts_slowing:
            return LossIs.THE_ROUTES
        return LossIs.THE_ROUTERS if self.has_a_limit and name in self._doubts else LossIs.ON_TRIAL

    def is_losing(self, name: str) -> bool:
        return name in self._doubts

    def limits_echoes(self, name: str) -> bool:
        """Whether the measurement's echoes fare worse than its TCP probes, which stand in."""
        doubt = self._doubts.get(name)
        return name in self._tcp_instead or bool(doubt and doubt.is_believed and doubt.by_tcp)

    def ask_by_tcp(self, name: str) -> None:
        """The router answers other probes, but none of the measurement's echoes."""
        self._tcp_instead[name] = 0

    def may_starve(self, name: str) -> bool:
        """Whether other measurements lose so much to a limit that this one may get no answer."""
        return any(
            other != name and not doubt.is_believed and 2 * doubt.before.lost > doubt.before.sent
            for other, doubt in self._doubts.items()
        )

    def forget(self, name: str) -> None:
        """The measurement is silent or rerouted, which says nothing about a rate."""
        self._met_a_limit &= self._doubts.pop(name, None) is None

    def update(
        self,
        counts: Mapping[str, TtlCount],
        speedup: float = 1,
        explained: Mapping[str, float] | None = None,
    ) -> dict[str, Counted]:
        """Take an interval's counts by measurement. Those that are held back are not returned.

        The probes have gone at `speedup` times the pace. `explained` has the share that a
        measurement loses to the incidents on its earlier links.
        """
        self._explained = explained or {}
        self._just_acquitted = {}
        self._spared_for -= 1
        if not self._doubts:
            self._speedup = speedup
            self._pace_before, self._has_slowed_twice, self._met_a_limit = self.pace, False, True
        elif all(doubt.is_believed for doubt in self._doubts.values()):
            self._speedup = max(self._speedup, speedup * self.pace / self._pace_before)
        for name, doubt in list(self._doubts.items()):
            doubt.absences = 0 if name in counts else doubt.absences + 1
            if doubt.absences > _ABSENCES:
                self.forget(name)
        has_slowed_twice, counted = self._has_slowed_twice, {}
        for name, count in counts.items():
            judge = self._try if name in self._doubts else self._watch
            if outcome := judge(name, count):
                counted[name] = outcome
        self._is_new_pace = False
        if self._doubts:
            self._slow_down(must=not self.trial or has_slowed_twice != self._has_slowed_twice)
        else:
            self._speed_up()
        return counted

    def _watch(self, name: str, count: TtlCount) -> Counted | None:
        is_tcp = count.tcp_sent > 0  # also if another collector has asked for that
        if name in self._tcp_instead:
            self._tcp_instead[name] = 0 if count.lost else self._tcp_instead[name] + count.sent
            is_refused = not is_tcp and count.sent - count.lost > _TELLING_LOSSES
            if self._tcp_instead[name] >= _PROBES_TO_ACQUIT or is_refused:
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
        self._doubts[name] = _Doubt(before if before.lost else tally, tally, is_tcp)
        return None

    def _waits_for_more(self, name: str, tally: Tally) -> bool:
        """Give the investigator one chance to speed up a measurement that loses slightly."""
        if name in self._awaits_more:
            self._awaits_more.remove(name)
            return False
        is_free = self._may_speed_up and self._speedup <= 1 and self.most_pace == inf
        if is_free and tally.share < HEAVY_LOSS:
            self._awaits_more.add(name)
        return name in self._awaits_more

    def _try(self, name: str, count: TtlCount) -> Counted | None:
        doubt, tcp = self._doubts[name], Tally.of(count.tcp_sent, count.tcp_lost)
        echo = Tally.of(count.sent, count.lost)
        if count.maybe_limited or self._is_new_pace:
            echo = Tally.of(count.slowed, count.lost - count.maybe_limited)
        if not doubt.age and not doubt.began_with_tcp:
            earlier = Tally(max(count.sent - echo.sent, count.maybe_limited), count.maybe_limited)
            doubt.before, doubt.held = doubt.before.plus(earlier), doubt.held.plus(earlier)
        latest = tcp if doubt.by_tcp else echo
        if doubt.is_believed and doubt.witness.is_below(latest):
            self._doubts[name] = _Doubt(latest, latest, doubt.by_tcp)
            return None
        if doubt.is_confirmed and not doubt.by_tcp:
            doubt.recent.append(echo)
            if self._is_beyond_earlier_links(name, recent := reduce(Tally.plus, doubt.recent)):
                self._doubts[name] = _Doubt(recent, recent, began_with_tcp=False)
                return None
        doubt.age, doubt.echo, doubt.tcp = doubt.age + 1, doubt.echo.plus(echo), doubt.tcp.plus(tcp)
        if not doubt.is_believed and doubt.before.plus(doubt.echo).is_below(doubt.tcp):
            doubt.wants_tcp = False  # the router limits that more than it does echoes
        if doubt.is_believed and doubt.tcp.is_below(doubt.echo):
            doubt.wants_tcp = True  # too few probes had made the two seem alike
        is_tcp = doubt.by_tcp
        tally = tcp if is_tcp else echo
        doubt.clean = 0 if tally.lost else doubt.clean + tally.sent
        doubt.calm = 0 if tally.lost else doubt.calm + 1
        if not doubt.is_believed:
            doubt.held = doubt.held.plus(echo).plus(tcp if is_tcp else Tally())
            if not (found := self._decide(name, doubt, tally)):
                return None
            tally = found
        if doubt.is_over:
            self._acquit(name)
        return Counted(tally, doubt.is_confirmed, is_tcp and doubt.wants_tcp)

    def _decide(self, name: str, doubt: _Doubt, latest: Tally) -> Tally | None:
        """Return the probes that count now, if the trial has got far enough for any to."""
        witness = doubt.witness
        if witness.lost < _TELLING_LOSSES:
            if witness.sent < _PROBES_TO_VOUCH and not doubt.is_over:
                return None
            doubt.held = doubt.held.plus(Tally(-latest.sent, -latest.lost))
            return latest
        is_alike = not witness.is_below(doubt.before) and not doubt.looks_policed
        if not is_alike and not self._has_slowed_twice:
            self._has_slowed_twice = True
            return None
        if self.pace > _TOLERANCE * self._safe_pace():
            return None
        doubt.is_believed, doubt.is_confirmed, self._met_a_limit = True, doubt.by_tcp, False
        needs_tcp = doubt.by_tcp and self._is_beyond_earlier_links(name, doubt.held)
        if not is_alike or doubt.began_with_tcp or needs_tcp:
            return witness
        doubt.wants_tcp = False  # it has done its part
        return doubt.held

    def _is_beyond_earlier_links(self, name: str, probes: Tally) -> bool:
        return name in self._explained and probes.is_over(self._explained[name], comparisons=1)

    def _acquit(self, name: str) -> None:
        doubt = self._just_acquitted[name] = self._doubts.pop(name)
        is_chance = doubt.before.share < HEAVY_LOSS and not doubt.witness.is_below(doubt.before)
        if is_chance and not doubt.tcp.is_below(doubt.echo):
            self._met_a_limit = False
            return
        if not doubt.is_believed:
            self._spared_for = _SPARED_FOR
        if doubt.by_tcp and (doubt.echo.lost or (self._met_a_limit and self.pace < _PACE_TO_VOUCH)):
            self._has_turned |= name not in self._tcp_instead
            self._tcp_instead[name] = 0

    def _safe_pace(self, most: float = 1) -> float:
        """Return a pace below the one that was answered, and below `most` times the earlier one."""
        answered = min(doubt.before.surely_answered for doubt in self._doubts.values())
        pace = self._pace_before * min(most, self._speedup * answered) * _BELOW_THE_LIMIT
        return max(_SLOWEST, pace * (_ONCE_MORE if self._has_slowed_twice else 1))

    def _slow_down(self, must: bool) -> None:
        pace, doubts = self._safe_pace(), self._doubts.values()
        is_refined = all(doubt.age == 1 for doubt in doubts) and pace > _TOLERANCE * self.pace
        if must or self.pace > _TOLERANCE * pace:
            self.trial = self._trials = self._trials + 1
            self.pace, self._is_new_pace = pace, True
            for doubt in (doubt for doubt in doubts if not doubt.is_believed):
                doubt.echo, doubt.tcp, doubt.clean = Tally(), Tally(), 0
        elif is_refined:  # the first few probes made the loss look heavier than it is
            self.pace = pace

    @property
    def _bears_the_planned_rate(self) -> bool:
        """Whether only extra probes have met the limit that the trial has shown."""
        return self._speedup > 1 and self.pace >= _BELOW_THE_LIMIT

    def _speed_up(self) -> None:
        if self._has_turned:
            self._has_turned, self._hold_left = False, 0
        elif self.trial and (not self._met_a_limit or self._bears_the_planned_rate):
            self.pace = self._pace_before
        elif self.trial and self._pace_before == 1:
            is_met_again = self._hold_left > -_MET_AGAIN_WITHIN
            self._hold = min(_LONGEST_HOLD, self._hold * _HOLD_FACTOR) if is_met_again else 1
            self._hold_left = self._hold
        self.trial, self._hold_left = 0, self._hold_left - 1
        if self._hold_left <= 0:
            self.pace = 1.0
