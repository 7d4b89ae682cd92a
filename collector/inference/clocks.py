"""Tells a step in a tap's clock from delay on a link.

A tap says exactly how far its clock has stepped since its host booted. What it cannot say, such as
how far the clock is off after a boot, must show in the delays. A step adds to the delay of all that
ends at the tap, and takes as much from all that starts there. A link's delay cannot do that, since
it never makes anything faster. A tap whose clock has not stepped has such a delay in its feed.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Container, Mapping, Sequence
from statistics import median

from whichlink.collector.evidence.reading import ClockBase, Reading

_LEAST_ADMITTED, _LEAST_STEP = 0.2, 0.8  # of the threshold
_LEAST_SHARE = 0.5  # of the step, which each of the tap's measurements must show
_MIXED_FOR = 3  # intervals, in which samples from before a step may still find their matches
_TIMED_ANEW_WITHIN = 20  # intervals after a boot


class AdmittedSteps:
    """Follows the steps that the taps report of their own clocks."""

    def __init__(self, threshold_ms: float) -> None:
        self.fitted: dict[str, ClockBase] = {}  # by tap; the baselines fit these
        self._least_ms = threshold_ms * _LEAST_ADMITTED
        self._recent: deque[dict[str, float]] = deque(maxlen=_MIXED_FOR)
        self._heard_for: dict[str, int] = {}  # intervals in a row, by tap
        self._rebooted: dict[str, int] = {}  # so many intervals ago

    def update(self, bases: Mapping[str, ClockBase]) -> dict[str, float]:
        """Take an interval's bases, and return the steps in milliseconds, by tap."""
        steps_ms = {}
        for tap, base in bases.items():
            if tap not in self.fitted or self.fitted[tap].boot != base.boot:
                if tap in self.fitted:
                    self._rebooted[tap] = 0
                self.fitted[tap] = base
            elif abs(step_ms := base.ms - self.fitted[tap].ms) >= self._least_ms:
                self.fitted[tap], steps_ms[tap] = base, step_ms
        self._recent.append(steps_ms)
        self._heard_for = {tap: self._heard_for.get(tap, 0) + 1 for tap in bases}
        self._rebooted = {k: n + 1 for k, n in self._rebooted.items() if n < _TIMED_ANEW_WITHIN}
        return steps_ms

    def may_step_unseen(self, tap: str) -> bool:
        """Whether the tap cannot vouch for its clock since the baselines were learned."""
        return tap not in self._heard_for or tap in self._rebooted or self.may_have_missed(tap)

    def may_have_missed(self, tap: str) -> bool:
        """Whether the tap has just ended a silence, which may have hidden steps of its clock."""
        return 0 < self._heard_for.get(tap, 0) <= _MIXED_FOR

    def outdated(self, readings: Sequence[Reading]) -> list[int]:
        """Return the rows whose delay may have been timed before a step."""
        return [
            row
            for steps_ms in filter(None, self._recent)
            for row, one in enumerate(readings)
            if (shift := shift_ms(one.measurement.monitors, steps_ms))
            and ((added := one.added_delay_ms) is None or abs(added + shift) < abs(added))
        ]


def shift_ms(taps: Sequence[str], steps_ms: Mapping[str, float]) -> float:
    """Return what these steps add to the delay from the first of the taps to the last."""
    return steps_ms.get(taps[-1], 0) - steps_ms.get(taps[0], 0)


def apparent_step(
    readings: Sequence[Reading],
    threshold_ms: float,
    link_taps: Container[str],
    may_step: Callable[[str], bool],
) -> dict[str, float]:
    """Return the tap whose clock has most plainly stepped, if any, with the milliseconds."""
    if not _may_have_stepped(readings, threshold_ms * _LEAST_STEP * _LEAST_SHARE):
        return {}
    shifts: defaultdict[str, list[tuple[float, Reading]]] = defaultdict(list)
    on_time: set[str] = set()
    for reading in readings:
        if (added_ms := reading.added_delay_ms) is not None:
            first, last = reading.measurement.monitors
            shifts[first].append((-added_ms, reading))
            shifts[last].append((added_ms, reading))
            if abs(added_ms) < threshold_ms / 2:
                on_time.update(reading.links)

    for tap in sorted(shifts, key=lambda tap: -len(shifts[tap])):
        step_ms = median(shift for shift, _ in shifts[tap])
        if abs(step_ms) < threshold_ms * _LEAST_STEP or any(
            shift / step_ms < _LEAST_SHARE for shift, _ in shifts[tap]
        ):
            continue
        has_both_ways = len({(reading.added_delay_ms or 0) > 0 for _, reading in shifts[tap]}) == 2
        # Measurements may only end at a link's tap, but then others pass it by and are on time.
        is_bypassed = tap in link_taps and all(on_time.issuperset(r.links) for _, r in shifts[tap])
        if (has_both_ways and may_step(tap)) or is_bypassed:
            return {tap: step_ms}
    return {}


def _may_have_stepped(readings: Sequence[Reading], least_ms: float) -> bool:
    """Tell quickly whether some tap has only measurements that have moved this far."""
    moved = [one for one in readings if abs(one.added_delay_ms or 0) >= least_ms]
    taps = {tap for one in moved for tap in one.measurement.monitors}
    for reading in readings if taps else ():
        if reading.added_delay_ms is not None and abs(reading.added_delay_ms) < least_ms:
            taps.difference_update(reading.measurement.monitors)
    return bool(taps)
