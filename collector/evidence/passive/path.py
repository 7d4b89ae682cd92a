"""Measures one flow between two taps: by its counts, or by its samples once packets go missing."""

import math
from collections.abc import Collection, Container, Mapping, Sequence

import numpy as np

from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.evidence.passive.causes.outliers import Outlier
from whichlink.collector.evidence.passive.causes.queues import PathLosses, Queue
from whichlink.collector.evidence.passive.causes.sieve import Sieve, Suspicion
from whichlink.collector.evidence.passive.counting.segment import Counted, SegmentMeters, Span
from whichlink.collector.evidence.passive.feeds.gaps import why_unmatched
from whichlink.collector.evidence.passive.routes.hop_counts import HopCount
from whichlink.collector.evidence.passive.samples.seen import Seen
from whichlink.collector.evidence.passive.samples.tables import NO_PACKETS, is_thinned
from whichlink.collector.evidence.reading import Reading, route_text, why_in_outage
from whichlink.collector.evidence.stray_loss import StrayLoss
from whichlink.collector.rate_tests import Tally
from whichlink.model.outages import Gap
from whichlink.model.plan import Measurement
from whichlink.model.reasons import Why

PACKETS_TO_BREAK = 3

_DISTURBED_FOR = 20  # intervals, as is the next
_BURSTS_SOUGHT_IN = 10
_URGENCY_OF_WAITING = 0.1  # standard deviations for each interval
_BUSY = Why(
    "collector_busy",
    "Packets are missing on more paths than the collector can examine, so they take turns. "
    "Lengthen the --interval, or split the network between collectors.",
)


class Path:
    def __init__(
        self,
        measurement: Measurement,
        links: tuple[str, ...],
        threshold: float,
        row: int,
        hop_count: HopCount | None = None,
    ) -> None:
        """`row` is its place among the `SegmentMeters`. A flow that is split has no `hop_count`."""
        assert measurement.flow
        self.measurement, self.links, self.flow = measurement, links, measurement.flow
        self.taps = first, last = measurement.monitors[0], measurement.monitors[1]
        self.row = row
        self.hop_count = hop_count
        self.is_on_trial = False  # other digests are being tried, since its packets are rewritten
        self._queue: Queue | None = None  # that it has lost packets to, when it was last examined
        self.sieve = Sieve(
            self.flow, len(measurement.links), (first == self.flow[0], last == self.flow[1])
        )
        self._tolerance = threshold / 2  # so little may be missing, whatever it is
        self.span: Span | None = None
        self._evidence, self._stray = NO_PACKETS, StrayLoss()
        self.is_examined = self._is_odd = self._has_details = self._is_by_sequence = False
        self._is_thinned = False
        self._disturbed_for = self._waiting_for = self._counted_until_ns = 0
        self._sampled_until_ns = 0  # when the taps last counted only some of the connections
        self._excused_share = 0.0  # that was missing through no link's fault, when last examined

    def take(self, seen: Mapping[str, Seen], meters: SegmentMeters) -> Counted | None:
        """Take both taps' reports, and return their counts if those can be compared."""
        self.span, self.is_examined, self._is_odd = None, False, False
        first, last = seen.get(self.taps[0]), seen.get(self.taps[1])
        up, down = first and first.counts.get(self.flow), last and last.counts.get(self.flow)
        # With offloading, one tap may count as one packet what the other counts as many.
        if not (first and last and up and down) or (
            (first.has_details, up.by_sequence, up.digest_without, up.oversized, down.oversized)
            != (last.has_details, down.by_sequence, down.digest_without, 0, 0)
        ):
            meters.restart(self.row)
            self.sieve.restart()
            return None
        start_ns, end_ns = last.start_ns, last.end_ns
        if start_ns != self._counted_until_ns:
            # The taps may have gone on counting for another measurement while this one was off.
            meters.restart(self.row)
            self.sieve.forget()
        self._counted_until_ns = end_ns
        if up.one_in > 1:
            self._sampled_until_ns = first.end_ns
        self._has_details, self._is_by_sequence = first.has_details, up.by_sequence
        self._is_thinned = is_thinned(up) or is_thinned(down)
        if self._is_thinned:
            self.sieve.restart()
        elif self._has_details:
            self.sieve.add(first, last, down)
        return self.row, up, down, start_ns, end_ns

    def update(self, counted: Counted, span: Span | None) -> bool:
        """Take what the counts show, and say whether the samples are worth examining."""
        self.span = span
        if span and span.delays_ns and (span.outages or not span.in_outage):
            in_runs = sum(gap.lost for gap in span.outages) if span.outages else 0
            # Only a sample's arrival ends a run, so the other arrivals make none less likely.
            self._stray.note(span.lost + len(span.delays_ns), span.lost, in_runs)
        if not self._has_details:
            return False
        _, up, down, _, _ = counted
        if span:
            self._is_odd = abs(span.missing) > self._tolerance * span.sent
        else:
            self._is_odd = bool(up.packed_samples or down.packed_samples)
        if self.hop_count and self.hop_count.differs(up, down):
            self._is_odd = True
        self._disturbed_for = _DISTURBED_FOR if self._is_odd else self._disturbed_for - 1
        return self._disturbed_for > 0 and not self._is_thinned

    @property
    def urgency(self) -> float:
        """This grows with the packets that are missing beyond those that had other causes."""
        if not self._is_odd:
            return -math.inf
        sent, missing = (self.span.sent, self.span.missing) if self.span else (0, 0)
        usual = sent * self._excused_share
        return (missing - usual) / math.sqrt(usual + 1) + _URGENCY_OF_WAITING * self._waiting_for

    def pass_over(self) -> None:
        self._waiting_for += self._is_odd
        self.sieve.pass_over(self.span.until_ns if self.span else 0)

    def examine(self, transit_ns: int | None, absent_hosts: Collection[int]) -> Suspicion:
        self.is_examined, self._waiting_for = True, 0
        suspicion = self.sieve.examine(transit_ns, absent_hosts)
        if self.hop_count:
            self.hop_count.update(self.sieve.matcher.hop_counts)
        return suspicion

    def losses(self, outliers: Sequence[Outlier], reporting: Container[str]) -> PathLosses:
        """What another pair has shown of a queue holds for as long as that pair's tap is silent."""
        taps = (tap for flow in self._queue.partners for tap in flow) if self._queue else ()
        earlier = None if all(tap in reporting for tap in taps) else self._queue
        transit_ns = self.sieve.matcher.transit_ns or 0
        tests = self.sieve.recent_tests(_BURSTS_SOUGHT_IN)
        last_tap = self.taps[1]
        return PathLosses(self.flow, self.links, last_tap, transit_ns, tests, outliers, earlier)

    def conclude(self, outliers: Sequence[Outlier], queue: Queue | None) -> None:
        self._queue = queue
        if self.is_on_trial:
            self.sieve.forget()
        self._evidence = self.sieve.conclude(outliers)
        self._excused_share = self.sieve.excused_share

    def reading(self, mirror: Why | None) -> Reading | Why | None:
        """`mirror` is the last tap's trouble, if it has one. None means that there is no span."""
        if not self.span:
            return None
        reading = reading_of(self.measurement, self.links, self.span)
        if self._has_details:
            reading.sampled = self.sieve.recent_evidence
        if reading.loss_withheld or not (self.is_examined or self._is_odd):
            return reading
        if reading.broken:
            is_sure = self.is_examined and self.sieve.is_black_hole
            return reading if is_sure else mirror or self._why_no_evidence()
        reading.sent = reading.lost = 0
        if self.is_examined:
            self._count_evidence(reading, self.span)
        if self.is_examined and self._queue and self._queue.bursts:
            reading.bursts = self._queue.bursts
            # Its packets wait in a queue that other routes across the link seldom meet.
            reading.delay_ms = None
            reading.delay_samples = 0
        if not reading.sent:
            reading.loss_withheld = mirror or self._why_no_evidence()
        return reading

    def count(self, outcome: Reading | Why, end_ns: int, most_missed: float) -> PathCount:
        """Return the span's packets, with how many of the missing ones are no fault of the route.

        `end_ns` is when the interval ended at the first tap. `most_missed` is the share of the
        packets that the last tap's mirror can account for, if it is lossy.
        """
        assert self.span
        count = _count_of(self.measurement, self.links, self.span)
        why = outcome.loss_withheld if isinstance(outcome, Reading) else outcome
        if why is _BUSY:
            count.is_doubted = True
        elif (
            why
            and why.reason in ("mirror_lossy", "mirror_cuts_frames")
            and self._loses_more_than(most_missed)
        ):
            count.tested = self.sieve.unacknowledged
        elif isinstance(outcome, Why) or (why and why.reason != "outage"):
            count.excuse()
        elif outcome.broken:
            count.cut = "unreachable"
            count.tested = Tally(outcome.sent, outcome.lost)
        elif self.is_examined:
            self._sort_by_samples(count, outcome)
        lost_ns = self._evidence["time_ns"][self._evidence["lost"]] if self.is_examined else ()
        if len(lost_ns):
            count.first_lost_s = (int(min(lost_ns)) - end_ns) / 1e9
            count.last_lost_s = (int(max(lost_ns)) - end_ns) / 1e9
        return count

    def outages(self) -> list[Gap]:
        sent, gaps = (self.span.sent, self.span.outages) if self.span else (0, ())
        return [
            gap
            for gap in gaps
            if not self._stray.may_lose_in_a_row(gap.lost, sent)
            and (
                not self._has_details
                or self.sieve.has_lost_in(gap, gap.start < self._sampled_until_ns / 1e9)
            )
        ]

    def _loses_more_than(self, share: float) -> bool:
        return self.is_examined and self.sieve.unacknowledged.is_over(share)

    def _sort_by_samples(self, count: PathCount, reading: Reading) -> None:
        lost = int(self._evidence["lost"].sum())
        excused = self._excused_share * self.sieve.judged
        if lost or excused:
            count.excused = round(count.lost * excused / (lost + excused))
        elif self.sieve.drops.has_any:
            count.excused = count.lost
        count.tested = Tally(reading.sent, reading.lost)
        if not reading.sent:  # in an outage
            count.tested = Tally(len(self._evidence), lost)
        count.retracts = reading.retracts

    def _count_evidence(self, reading: Reading, span: Span) -> None:
        """An offloaded packet that is lost whole is one event, whatever its size."""
        together = self._segments_lost_together() if self._is_by_sequence else 1
        reading.sent = math.ceil(len(self._evidence) / together)
        reading.lost = math.ceil(self._evidence["lost"].sum() / together - 0.5)
        is_complete = self.sieve.matcher.down.is_complete
        sampled_one_in = 1 if is_complete else max(1, span.sent / max(self.sieve.judged, 1))
        reading.retracts = self.sieve.retracts
        reading.packets_per_sample = together * sampled_one_in

    def _segments_lost_together(self) -> float:
        packets = self.sieve.recent_evidence()
        lost = packets.compress(packets["lost"])
        return max(1, len(lost) / max(1, len(np.unique(lost["time_ns"] ^ lost["connection"]))))

    def _why_no_evidence(self) -> Why:
        traffic = "traffic from {} to {}".format(*self.flow)
        if not self.is_examined:
            return _BUSY
        if self.is_on_trial:
            return why_unmatched(self.measurement)
        if self.sieve.drops.has_any:
            return Why(
                "selective_drops",
                f"All the {traffic} is filtered, or is for hosts that do not answer, so it does "
                f"not test {route_text(self.measurement)}. 'whichlink status' says which it is.",
            )
        return Why(
            "no_traffic",
            f"The tap {self.taps[0]} sees too little {traffic} that could reach {self.taps[1]}.",
        )


def disturbed_among(
    paths: Sequence[Path], seen: Mapping[str, Seen], meters: SegmentMeters
) -> list[Path]:
    """Measure the paths by their counts, and return those whose samples are worth examining."""
    counted = {path: own for path in paths if (own := path.take(seen, meters))}
    spans = zip(counted.items(), meters.update(list(counted.values())), strict=True)
    return [path for (path, own), span in spans if path.update(own, span)]


def _count_of(measurement: Measurement, links: tuple[str, ...], span: Span) -> PathCount:
    count = PathCount(measurement, links, span.sent, span.lost)
    if samples := len(delays_ns := span.delays_ns):
        count.min_ms = delays_ns[0] / 1e6
        count.median_ms = delays_ns[samples // 2] / 1e6
        count.p99_ms = delays_ns[samples * 99 // 100] / 1e6
        count.jitter_ms = span.jitter_ns / 1e6
    return count


def reading_of(measurement: Measurement, links: tuple[str, ...], span: Span) -> Reading:
    if not (delays_ns := span.delays_ns):
        sent = max(span.sent, PACKETS_TO_BREAK)  # so many are overdue, if not all in this interval
        return Reading(measurement, links, sent, sent, broken=True)
    count = len(delays_ns)
    median_ms = (delays_ns[(count - 1) // 2] + delays_ns[count // 2]) / 2e6
    reading = Reading(measurement, links, span.sent, span.lost, False, median_ms, count)
    reading.delay_spread_ms = (delays_ns[count * 9 // 10] - delays_ns[count // 4]) / 1e6
    reading.delay_least_ms = delays_ns[0] / 1e6
    if span.in_outage:
        reading.sent, reading.lost, reading.loss_withheld = 0, 0, why_in_outage(measurement)
    return reading
