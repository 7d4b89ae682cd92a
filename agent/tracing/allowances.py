"""Keeps an agent's expiring probes within the routers' limits on "time exceeded".

Linux answers one such probe a second, after a burst of six. Every router is taken to do so, until
it has answered more. Traces come first, and the probes that measure a hop get what they leave.
At a router that answers more, each probe of a trace takes the place of one of the hop's. The hop's
pace is then all that the router gets, so that a slower pace shows whether it has a limit.

`now` is in monotonic seconds.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

GAP_S = 1.05

_BURST = 5
_ANSWERS_TO_BE_GENEROUS = 9  # beyond those that a second refills
_GENEROUS_FOR_S = 5.0
_GENEROUS_GAP_S = 0.1  # between traces, whose bursts would cost the hop's probes their answers
_TRIES = 24
_FIRST_PAUSE_S = 15.0
_PAUSE_FACTOR = 4
_LONGEST_PAUSE_S = 3600.0
_ROUTERS_KEPT = 4096


class Turn(Enum):
    """What becomes of a hop's next probe."""

    SEND = auto()
    SEND_WITHIN_THE_LIMIT = auto()
    TRY = auto()  # it finds out whether the router answers more, so its loss does not count
    SKIP = auto()
    GIVE_WAY = auto()  # a trace has had this turn


@dataclass(slots=True)
class _Router:
    busy_until: float = 0.0  # when it will have all of its burst again
    generous_until: float = 0.0
    probed_at: float = -inf
    traced_at: float = -inf
    turns_taken: int = 0  # by traces, which the hop's probes have yet to give up
    tries: int = 0
    try_again_at: float = 0.0
    pause_s: float = _FIRST_PAUSE_S


class Allowances:
    """Routers go by the addresses that they answer from."""

    def __init__(self) -> None:
        self._routers = defaultdict[str, _Router](_Router)

    def note_answer(self, replier: str, now: float) -> None:
        if len(self._routers) > _ROUTERS_KEPT:
            self._routers.clear()
        router = self._routers[replier]
        router.busy_until = max(now, router.busy_until) + GAP_S
        if router.busy_until - now > _ANSWERS_TO_BE_GENEROUS * GAP_S:
            until = now + _GENEROUS_FOR_S
            self._routers[replier] = _Router(
                generous_until=until, traced_at=router.traced_at, turns_taken=router.turns_taken
            )

    def has_room_for_a_trace(self, repliers: Iterable[str], awaited: int, now: float) -> bool:
        """Any of the `repliers` may answer, and they owe an answer to so many probes already."""
        routers = [self._routers[replier] for replier in repliers]
        if any(now < min(one.generous_until, one.traced_at + _GENEROUS_GAP_S) for one in routers):
            return False
        busy_s = max((r.busy_until - now for r in routers if now >= r.generous_until), default=0)
        return max(0, busy_s) / GAP_S + awaited <= _BURST - 1

    def note_trace(self, repliers: Iterable[str], now: float) -> None:
        for replier in repliers:
            router = self._routers[replier]
            router.traced_at = now
            router.turns_taken = min(_BURST, router.turns_taken + 1)

    def turn(self, replier: str, now: float) -> Turn:
        router = self._routers[replier]
        if now < router.generous_until and router.turns_taken:
            router.turns_taken -= 1
            return Turn.GIVE_WAY
        if now < router.generous_until:
            return Turn.SEND
        if now >= max(router.busy_until, router.probed_at + GAP_S):
            router.probed_at = now
            return Turn.SEND_WITHIN_THE_LIMIT
        if now < router.try_again_at:
            return Turn.SKIP
        router.tries += 1
        if router.tries == _TRIES:
            router.tries = 0
            router.try_again_at = now + router.pause_s
            router.pause_s = min(_LONGEST_PAUSE_S, router.pause_s * _PAUSE_FACTOR)
        return Turn.TRY
