"""Sets one pace for each router's answers, over all profiles and stations.

    planned ── in a trial ── held ── planned
                   └──────────────────┘  if the trial shows no limit

- Loss that may be the router's own starts a trial, below the rate that it answered.
- A limit that has been found is respected. The pace is held, for longer each time that the limit is
  met again, and the router gets no extra probes for far longer still.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import inf

from whichlink.collector.evidence.router_limits import (
    AS_PLANNED,
    BELOW_THE_LIMIT,
    NO_LIMIT_NEWS,
    TOLERANCE,
    LimitNews,
    OpenTest,
    Pace,
    Responder,
)
from whichlink.collector.topology.names import Names

_HOLD_FACTOR = 4
# The rest are in intervals.
_LONGEST_HOLD = 256
_MET_AGAIN_WITHIN = 30
_SPARED_FOR = 360
_INTERVALS_TO_REFUTE = 3


class Paces:
    def __init__(self) -> None:
        self._routers: dict[Responder, _RouterPace] = {}  # by id, and only those not at rest
        self.policed: tuple[str, ...] = ()  # the routers that limit their own answers

    def update(
        self, by_profile: Iterable[Mapping[Responder, LimitNews]], names: Names
    ) -> dict[Responder, Pace]:
        """Take an interval's news, and return the paces that are not as planned."""
        joined: dict[Responder, LimitNews] = {}
        for own in by_profile:
            for responder, news in own.items():
                key = responder._replace(router=names.id_of(responder.router))
                joined[key] = joined.get(key, NO_LIMIT_NEWS).plus(news)
                self._routers.setdefault(key, _RouterPace())
        for key, router in self._routers.items():
            router.update(joined.get(key, NO_LIMIT_NEWS))
        self._routers = {key: one for key, one in self._routers.items() if not one.is_at_rest}
        paces = {
            key._replace(router=names.name_of(key.router)): router.pace
            for key, router in self._routers.items()
        }
        self.policed = tuple({key.router: None for key, pace in paces.items() if pace.has_a_limit})
        return paces


class _RouterPace:
    def __init__(self) -> None:
        self.pace = AS_PLANNED
        self._tests: Sequence[OpenTest] = ()
        self._trials = 0
        self._may_be_limited = False  # nothing in this trial has shown otherwise
        self._has_turned_to_tcp = False
        self._hold = 1
        self._hold_left = -_MET_AGAIN_WITHIN  # it goes on counting down after the hold
        self._spared_for = 0

    @property
    def is_at_rest(self) -> bool:
        is_forgotten = self._hold_left <= -_MET_AGAIN_WITHIN and self._spared_for <= 0
        return is_forgotten and not self._tests and not self.pace.has_a_limit

    def update(self, news: LimitNews) -> None:
        self._note(news)
        if news.tests:
            self._slow_down(news.needs_a_slower_pace)
        else:
            self._speed_up()
        # Loss that ends just as its trial begins looks like a limit, until the full pace works.
        remembered_for = _MET_AGAIN_WITHIN if self._hold > 1 else _INTERVALS_TO_REFUTE
        has_a_limit = news.uses_tcp or self._hold_left > -remembered_for
        self.pace = self.pace._replace(has_a_limit=has_a_limit, most=self._most(has_a_limit))

    def _note(self, news: LimitNews) -> None:
        pace = self.pace._replace(is_new=False)
        if not self._tests:
            pace = pace._replace(before=pace.share, speedup=news.speedup, has_slowed_twice=False)
            self._may_be_limited = True
        elif self._are_all_believed:
            pace = pace._replace(speedup=max(pace.speedup, news.speedup * pace.share / pace.before))
        self.pace = pace
        self._tests = news.tests
        self._spared_for = _SPARED_FOR if news.shows_a_limit else self._spared_for - 1
        self._may_be_limited &= not news.shows_no_limit
        self._has_turned_to_tcp |= news.turns_to_tcp

    @property
    def _are_all_believed(self) -> bool:
        return all(test.is_believed for test in self._tests)

    @property
    def _answered(self) -> float:
        return min(test.answered for test in self._tests)

    def _most(self, has_a_limit: bool) -> float:
        pace = self.pace
        if has_a_limit or self._spared_for > 0:
            return pace.share
        if not self._are_all_believed:
            return max(pace.share, pace.below(self._answered, pace.speedup))
        return pace.share if self._tests and pace.has_slowed_twice else inf

    def _slow_down(self, once_more: bool) -> None:
        pace = self.pace._replace(has_slowed_twice=self.pace.has_slowed_twice or once_more)
        safe = pace.below(self._answered)
        is_young = all(test.age == 1 for test in self._tests)
        if not pace.trial or once_more or pace.share > TOLERANCE * safe:
            self._trials += 1
            pace = pace._replace(share=safe, trial=self._trials, is_new=True)
        elif safe > TOLERANCE * pace.share and (is_young or self._are_all_believed):
            pace = pace._replace(share=safe)  # the first few probes made the loss look too heavy
        self.pace = pace

    def _speed_up(self) -> None:
        pace = self.pace
        share = pace.share
        bears_the_planned_rate = pace.speedup > 1 and share >= BELOW_THE_LIMIT
        if self._has_turned_to_tcp:
            self._has_turned_to_tcp = False
            self._hold_left = 0
        elif pace.trial and (bears_the_planned_rate or not self._may_be_limited):
            share = pace.before
        elif pace.trial and pace.before == 1:
            is_met_again = self._hold_left > -_MET_AGAIN_WITHIN
            self._hold = min(_LONGEST_HOLD, self._hold * _HOLD_FACTOR) if is_met_again else 1
            self._hold_left = self._hold
        self._hold_left -= 1
        self.pace = pace._replace(share=share if self._hold_left > 0 else 1.0, trial=0)
