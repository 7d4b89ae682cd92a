"""Keeps what one agent has counted of one target or router."""

from collections import deque
from statistics import fmean, median, median_low
from typing import NamedTuple

from whichlink.collector.evidence.counts import probes_in
from whichlink.collector.rate_tests import Tally
from whichlink.model.report import Delays, TtlCount
from whichlink.model.target import HopStatus, Obstacle

# These three are in intervals.
_RECENT = 60
_PRESENT = 5
_DELAYS_KEPT = 600
_FEW = 3  # answers or intervals
_LOSSES_DUE = 6  # in a run of clean probes, for the loss to be over
_FOR_A_SHARE = 12  # probes; one that is lost of one does not show that all are


class _Sample(NamedTuple):
    sent: int
    lost: int
    delays: Delays | None
    in_outage: bool


class Silence(NamedTuple):
    """What has happened since the last answer."""

    intervals: int = 0
    probes: int = 0
    obstacle: Obstacle | None = None
    said_by: str | None = None  # the router's address, or empty for the agent's own host
    expired_at: str | None = None


class Figures:
    def __init__(self) -> None:
        self.silence = Silence()
        self.has_answered = False
        self.probes_ever = 0
        self.is_paced = False  # the agent keeps within the router's limit on its errors
        self.is_port_closed = False  # its last answers were TCP resets
        self.flow_of = ""  # the address that the probes are sent to
        self._recent = deque[_Sample](maxlen=_RECENT)
        self._mpls_labels: tuple[int, ...] = ()
        self.reset()

    def reset(self) -> None:
        """Begin the totals anew. What tells the present state stays."""
        self.total = Tally()
        self._best_ns: int | None = None
        self._worst_ns: int | None = None
        self._delays = deque[Delays](maxlen=_DELAYS_KEPT)

    def add(self, count: TtlCount) -> None:
        sent, lost = probes_in(count)
        self._recent.append(_Sample(sent, lost, count.round_trip, count.in_outage))
        self.total = Tally.of(self.total.sent + sent, self.total.lost + lost - count.late)
        if count.late:  # so the probes have lately been given up on too soon
            self.excuse_recent_loss(_PRESENT)
        self.probes_ever += sent
        self.is_paced = count.is_limited
        self.has_answered |= count.is_answered
        self.silence = Silence() if count.is_answered else _went_on(self.silence, count)
        if delays := count.round_trip:
            self._mpls_labels = count.mpls_labels
            self.is_port_closed = count.is_port_closed
            self._delays.append(delays)
            self._best_ns = min(_least_ns(delays), self._best_ns or _least_ns(delays))
            self._worst_ns = max(delays.max_ns or delays.p99_ns, self._worst_ns or 0)

    def excuse_recent_loss(self, intervals: int = _RECENT) -> None:
        """Leave it out of the present state. The totals keep it."""
        for age in range(1, min(intervals, len(self._recent)) + 1):
            self._recent[-age] = self._recent[-age]._replace(lost=0)

    @property
    def answers_just_now(self) -> int:
        delays = self._recent[-1].delays if self._recent else None
        return delays.samples if delays else 0

    @property
    def present_loss(self) -> Tally:
        """Return the probes since the latest loss began, unless enough have come back since."""
        spell = Tally()
        clean = 0
        samples = list(self._recent)
        while samples and samples[-1].in_outage:  # those answers may only be very late
            samples.pop()
        for sample in samples:
            if sample.lost:
                spell = spell.plus(Tally(clean + sample.sent, sample.lost))
                clean = 0
            elif spell.lost:
                clean += sample.sent
            if spell.lost and clean * spell.lost / max(spell.sent, _FOR_A_SHARE) >= _LOSSES_DUE:
                spell = Tally()
                clean = 0
        return spell.plus(Tally(clean, 0))

    @property
    def delay_ms(self) -> float | None:
        """Return the median of the latest interval, or of a few if answers are scarce."""
        present = self._present()[-_FEW:]
        if present and present[-1].samples >= _FEW:
            return present[-1].p50_ns / 1e6
        return median_low(one.p50_ns for one in present) / 1e6 if present else None

    @property
    def upper_delay_ms(self) -> float:
        """Return the round trip that a tenth of the probes take, now and usually."""
        uppers = [one.p90_ns for one in self._present()]
        return min(uppers[-1], median_low(uppers)) / 1e6 if uppers[_FEW - 1 :] else 0.0

    @property
    def spread_ms(self) -> float:
        """Return how much the round trip usually varies within an interval."""
        spreads = [one.p90_ns - _least_ns(one) for one in self._present()]
        return median(spreads) / 1e6 if spreads else 0.0

    @property
    def wait_ms(self) -> float:
        """Return by how much most probes are slower than the fastest. A few spikes add nothing."""
        waits = [one.p50_ns - _least_ns(one) for one in self._present()]
        return median(waits) / 1e6 if waits else 0.0

    def fill_in(self, hop: HopStatus) -> HopStatus:
        figures: dict[str, object] = self.total._asdict()
        if self._delays:
            several = [one.jitter_ns for one in self._delays if one.samples > 1]
            figures |= {
                "best_ms": _as_ms(self._best_ns or 0),
                "median_ms": _as_ms(median(one.p50_ns for one in self._delays)),
                "worst_ms": _as_ms(self._worst_ns or 0),
                "jitter_ms": _as_ms(fmean(several)) if several else None,
            }
        return hop.model_copy(update=figures)

    @property
    def mpls_labels(self) -> tuple[int, ...]:
        return self._mpls_labels

    def _present(self) -> list[Delays]:
        return [sample.delays for sample in list(self._recent)[-_PRESENT:] if sample.delays]


def _went_on(silence: Silence, count: TtlCount) -> Silence:
    silence = silence._replace(
        intervals=silence.intervals + 1,
        probes=silence.probes + probes_in(count)[0],
        expired_at=count.expired_at or silence.expired_at,
    )
    if count.refused_at is not None:
        return silence._replace(obstacle="refused", said_by=count.refused_at)
    if count.unreachable_at is not None:
        return silence._replace(obstacle="no_route", said_by=count.unreachable_at)
    return silence


def _least_ns(delays: Delays) -> int:
    return delays.p25_ns if delays.min_ns is None else delays.min_ns


def _as_ms(nanoseconds: float) -> float:
    return round(nanoseconds / 1e6, 3)
