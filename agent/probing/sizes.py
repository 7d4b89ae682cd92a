"""Finds an MTU black hole on a stream's route, and the largest size that passes it.

A few probes are as large as the route's MTU. When those go missing, more are sent, and they bisect
the sizes. A probe is taken for lost until it is answered, so the search never waits for a timeout.

A filter may take large probes of one kind only. So a full-size UDP datagram gives a second opinion,
once in each interval. If it is answered, the largest size that passes just becomes the full size.
"""

from collections import deque
from math import comb, inf

from whichlink.agent.probing.probe import READ_EVERY_S, Probe
from whichlink.agent.probing.second_opinions import SecondOpinions
from whichlink.model.task import FULL_SIZE_ONE_IN, MAX_PROBE_BYTES

_ONE_IN_WHILE_SEARCHING = 4
_MISSES_TO_SEARCH = 2
_LEAST_GAP_S = READ_EVERY_S / _MISSES_TO_SEARCH  # or else unread replies would start a search
_PROBES_KEPT = 128  # more than leave within the longest timeout, or none would be given up on
_SMALLEST = 68  # every link carries this many bytes
_P_VALUE = 1e-5


class SizeSearch:
    def __init__(self, is_wanted: bool = True) -> None:
        self._is_wanted = is_wanted
        self._full = self._passed = self._turn = self._slots = 0
        self._sent_at = -inf
        self._probes: deque[Probe] = deque(maxlen=_PROBES_KEPT)  # since a full-size one passed
        self._is_black_hole = self._may_check = False
        self._checks: deque[Probe] = deque(maxlen=_PROBES_KEPT)

    @property
    def is_confirmed(self) -> bool:
        return any(check.given_up for check in self._checks)

    @property
    def knows_mtu(self) -> bool:
        return self._full > 0 or not self._is_wanted

    def set_mtu(self, mtu: int) -> None:
        """Take the route's MTU, as this host or a router on the way states it."""
        full = min(mtu, MAX_PROBE_BYTES)
        if self._is_wanted and full != self._full and full >= _SMALLEST:
            self._full = full
            self._forget()

    def next(self, now: float, opinions: SecondOpinions) -> Probe | None:
        """Return a probe, if it is the search's turn to send one."""
        self._slots += 1
        if now - self._sent_at < _LEAST_GAP_S or not self._full:
            return None
        is_searching = len(self._probes) > _MISSES_TO_SEARCH
        if self._slots < (_ONE_IN_WHILE_SEARCHING if is_searching else FULL_SIZE_ONE_IN):
            return None
        self._slots, self._sent_at = 0, now
        if is_searching and opinions.takes_udp and self._may_check:
            self._checks.append(Probe("size", now, "udp", self._full))
            self._may_check = False
            return self._checks[-1]
        size = self._full
        if is_searching:
            passing, failing = self._bounds()
            middle = (passing + failing + 1) // 2
            size, self._turn = (middle, middle, passing, size)[self._turn], (self._turn + 1) % 4
        self._probes.append(probe := Probe("size", now, size=size))
        return probe

    def answered(self, probe: Probe) -> None:
        if probe.size >= self._full and not probe.kind:
            self._passed = probe.size
            self._forget()

    def discard(self, probe: Probe) -> None:
        """Forget a probe that was not sent or got an error, since a black hole sends none."""
        if probe in self._probes:
            self._probes.remove(probe)
        elif probe in self._checks:
            self._checks.remove(probe)

    def take(self) -> tuple[int, bool]:
        """Return the largest size that has passed, and whether a black hole takes all above it."""
        passed, self._passed, self._may_check = self._passed, 0, True
        if not any(probe.answered for probe in self._probes):
            self._is_black_hole = False
            return passed, False
        passing, failing = self._bounds()
        settled = [probe for probe in self._probes if probe.answered or probe.given_up]
        larger = sum(probe.size > passing for probe in settled)
        lost = sum(not probe.answered for probe in settled)
        # If size did not matter, this is the chance that all the larger ones were among the lost.
        p_value = comb(lost, larger) / comb(len(settled), larger)
        self._is_black_hole |= failing == passing + 1 and p_value < _P_VALUE
        if self._is_black_hole and any(check.answered for check in self._checks):
            self.set_mtu(passing)
        return (passing, True) if self._is_black_hole else (passed, False)

    def _bounds(self) -> tuple[int, int]:
        passing = max((probe.size for probe in self._probes if probe.answered), default=_SMALLEST)
        larger = (probe.size for probe in self._probes if probe.size > passing)
        return passing, min(larger, default=self._full)

    def _forget(self) -> None:
        self._probes.clear()
        self._checks.clear()
        self._is_black_hole, self._may_check = False, True
