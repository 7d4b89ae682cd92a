"""Tells the time of day from the steady clock, and how far each agent's clock is off.

Every `now` in the collector is on the steady clock, which never steps. The time of day is needed
only to number the intervals and to stamp records. It is the wall clock's, unless more agents keep
another time. A report from a clock that is off is judged with those of the same real moment.
"""

import logging
from dataclasses import dataclass
from statistics import median_low

from whichlink.model.wire import HEARTBEAT_S

log = logging.getLogger(__name__)

_SAME_OFFSET_S = HEARTBEAT_S / 4  # heartbeats take so much more or less time on their way
_BELIEVED_AFTER_S = 1.5 * HEARTBEAT_S  # heartbeats that waited in a queue all come at once
_LEAST_STEP_S = 0.02  # a thread may lose the processor between reading the two clocks
_VOTES_FOR_S = 600.0  # after an agent's last heartbeat


@dataclass(slots=True)
class _AgentClock:
    """Its offsets are how far it is ahead of the steady clock."""

    heard_at: float
    latest_s: float
    latest_since: float
    believed_s: float | None = None


class Clocks:
    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self.offset_s = 0.0  # of the time of day, from the steady clock
        self.wall_offset_s = 0.0  # of this host's wall clock
        self._agents: dict[object, _AgentClock] = {}
        self._has_news = False
        self._warned_of_s = 0.0

    def time_of_day(self, now: float) -> float:
        return now + self.offset_s

    def intervals_ahead(self, agent: object) -> int:
        clock = self._agents.get(agent)
        if not clock or clock.believed_s is None:
            return 0
        return round((clock.believed_s - self.offset_s) / self._interval_s)

    def note_wall_clock(self, time: float, now: float) -> None:
        if abs(time - now - self.wall_offset_s) > _LEAST_STEP_S:
            self.wall_offset_s = time - now
            self._has_news = True

    def note_agent(self, agent: object, time: float, now: float) -> None:
        offset_s = time - now
        clock = self._agents.setdefault(agent, _AgentClock(now, offset_s, now))
        clock.heard_at = now
        if abs(offset_s - clock.latest_s) > _SAME_OFFSET_S:
            clock.latest_s = offset_s
            clock.latest_since = now
        elif clock.believed_s != clock.latest_s and now - clock.latest_since >= _BELIEVED_AFTER_S:
            clock.believed_s = clock.latest_s
            self._has_news = True

    def settle(self, now: float) -> None:
        """Follow the time that most clocks keep. In a tie, the time does not step."""
        if not self._has_news:
            return
        self._has_news = False
        oldest = now - _VOTES_FOR_S
        self._agents = {name: one for name, one in self._agents.items() if one.heard_at > oldest}
        votes = [one.believed_s for one in self._agents.values() if one.believed_s is not None]
        votes.append(self.wall_offset_s)

        def support(offset_s: float) -> int:
            return sum(self._agree(vote, offset_s) for vote in votes)

        best_s = max(self.offset_s, self.wall_offset_s, median_low(votes), key=support)
        self.offset_s = self.wall_offset_s if self._agree(best_s, self.wall_offset_s) else best_s
        error_s = self.wall_offset_s - self.offset_s
        if error_s and error_s != self._warned_of_s:
            log.warning("this host's clock is %+.1f s off the agents', so theirs is used", error_s)
        self._warned_of_s = error_s

    def _agree(self, one_s: float, other_s: float) -> bool:
        return abs(one_s - other_s) < self._interval_s / 2
