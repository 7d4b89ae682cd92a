"""Numbers a stateful reflector's replies, separately for each session."""

from collections.abc import Hashable

# Senders keep changing their ports, so a session is forgotten after a whole period without a probe.
_PERIOD_NS, _MOST_SESSIONS_A_PERIOD = 300 * 10**9, 65536


class ReplyNumbers:
    def __init__(self) -> None:
        self._next: dict[Hashable, int] = {}  # by the sessions of this period
        self._earlier: dict[Hashable, int] = {}  # likewise, of the period before
        self._period_began_ns = 0

    def take(self, session: Hashable, time_ns: int) -> int:
        """Return the sequence number of the session's next reply."""
        if (number := self._next.get(session)) is None:
            number = self._earlier.pop(session, 0)
            is_full = len(self._next) >= _MOST_SESSIONS_A_PERIOD
            if is_full or abs(time_ns - self._period_began_ns) > _PERIOD_NS:
                self._earlier, self._next, self._period_began_ns = self._next, {}, time_ns
        self._next[session] = (number + 1) & 0xFFFFFFFF
        return number
