"""Judges each tap's mirror by the packets that it is known to have missed."""

from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import fmean

from whichlink.collector.evidence.passive.causes.sieve import Suspicion
from whichlink.collector.evidence.reading import PathOutage
from whichlink.collector.intake.reports import why_of
from whichlink.model.digests import CUT_SHORT
from whichlink.model.reasons import Why
from whichlink.model.report import TapResult, Trouble

_INTERVALS_KEPT, _ONE_WAY_FOR = 20, 2
_MISSED_TO_REPORT = 3
_CUT_FRAMES_MISSED_FOR = 2  # intervals, as is the next
_RETRACTED_FOR = 2
_LOSS_BY_CHANCE = 3  # times the card's share of drops, which may fall unevenly on the flows
_HARMLESS_MARGIN = 2

_ONE_WAY = Trouble(
    reason="mirror_one_way",
    detail="Its mirror copies only one direction of connections that work in both. Mirror the "
    "port's received and sent frames.",
)
_LOSSY = Trouble(
    reason="mirror_lossy",
    detail="Its mirror misses packets that the network delivers, so only TCP's retransmissions "
    "can show loss on the way to it. Give the mirror port more capacity, or mirror less.",
)
_CARD_DROPS = Trouble(
    reason="mirror_lossy",
    detail="Its network card counts dropped frames (rx_dropped) while packets go missing, so only "
    "TCP's retransmissions can show loss on the way to it. Enlarge its ring with 'ethtool -G'.",
)
_CUTS_FRAMES = Trouble(
    reason="mirror_cuts_frames",
    detail="Its mirror cuts frames too short to identify them, so it misses those packets. Keep at "
    "least 128 bytes of each frame.",
)
_DUPLICATES = Trouble(
    reason="mirror_duplicates",
    detail="It gets late copies of packets, as from a packet broker that has two feeds of them. It "
    "counts each packet once. Mirror each packet at one place.",
)


@dataclass
class _Interval:
    sampled: int = 0
    missed: int = 0
    witnessed: int = 0  # of the sampled, those on the paths that have shown any to be missed
    arriving: int = 0  # of the sampled, those on their way to this tap
    lost: int = 0
    # These hold 0 for the flows that start at the tap, and 1 for those that end there.
    unseen: set[int] = field(default_factory=set)  # a flow passed, and the tap saw none of it
    seen: set[int] = field(default_factory=set)
    card_drops: bool = False
    length_s: float = 0.0
    frames: int = 0
    cut_short: int = 0  # of the frames
    misses_cut_frames: bool = False  # they are enough to explain the packets that are missing


@dataclass
class _Mirror:
    intervals: deque[_Interval] = field(default_factory=lambda: deque(maxlen=_INTERVALS_KEPT))
    # What the card counted as dropped in the last intervals in which nothing went missing.
    harmless: deque[int] = field(default_factory=lambda: deque(maxlen=_INTERVALS_KEPT))


class MirrorHealth:
    def __init__(self, threshold: float) -> None:
        """A mirror matters if it misses enough to push a link towards this threshold of loss."""
        self._least_share = threshold / 4
        self._mirrors: defaultdict[str, _Mirror] = defaultdict(_Mirror)
        self._open: defaultdict[str, _Interval] = defaultdict(_Interval)
        self.newly_duplicating: set[str] = set()
        self._doubts: dict[str, Why] = {}
        self._duplicating: dict[str, int] = {}  # for so many intervals in a row

    def note(
        self, taps: tuple[str, str], suspicion: Suspicion, are_empty: tuple[bool, bool]
    ) -> None:
        """Take what a path has shown. `are_empty` says which of its taps saw none of its flow."""
        sampled, lost, *misses = suspicion
        for side, (tap, missed, is_empty) in enumerate(zip(taps, misses, are_empty, strict=True)):
            interval = self._open[tap]
            interval.sampled += sampled
            if not is_empty:
                interval.missed += missed
                interval.witnessed += sampled if missed else 0
                interval.seen.add(side)
            elif missed:
                interval.unseen.add(side)
        self._open[taps[1]].arriving += sampled
        self._open[taps[1]].lost += lost

    def close_interval(self, results: Mapping[str, TapResult]) -> None:
        self._duplicating = {
            tap: self._duplicating.get(tap, 0) + 1
            for tap, result in results.items()
            if result.copies_late_ns
        }
        # Until they had learned of their copies, those looked like packets that were then lost.
        self.newly_duplicating = {k for k, n in self._duplicating.items() if n <= _RETRACTED_FOR}
        for tap, result in results.items():
            cut_short = result.skipped.get(CUT_SHORT, 0)
            is_known = tap in self._open or tap in self._mirrors
            if not (is_known or result.maybe_dropped or cut_short):
                continue
            mirror, interval = self._mirrors[tap], self._open[tap]
            interval.length_s = (result.end_ns - result.start_ns) / 1e9
            interval.frames = result.frames
            interval.cut_short = cut_short
            mirror.intervals.append(interval)
            # A packet is judged up to an interval after its frame has come.
            lately = sum(one.cut_short for one in list(mirror.intervals)[-2:])
            missing = interval.lost + interval.missed + len(interval.unseen)
            if 0 < missing <= _LOSS_BY_CHANCE * lately and self._cuts_frames(tap):
                interval.misses_cut_frames = True
                interval.missed = 0
                interval.unseen.clear()
            if not interval.lost and not interval.missed:
                mirror.harmless.append(result.maybe_dropped)
            elif (
                drops := result.maybe_dropped - _HARMLESS_MARGIN * fmean(mirror.harmless or [0])
            ) > 0:
                explained = _LOSS_BY_CHANCE * drops / max(result.frames, 1) * interval.arriving
                interval.card_drops = interval.lost <= max(explained, min(drops, _LOSS_BY_CHANCE))
        self._open.clear()
        troubles = ((tap, self._trouble(tap, 1)) for tap in self._mirrors)
        self._doubts = {tap: why_of(tap, trouble) for tap, trouble in troubles if trouble}

    def doubt(self, tap: str) -> Why | None:
        """Say why packets that are missing at this tap need not be lost."""
        return self._doubts.get(tap)

    def may_have_cut(self, tap: str, outage: PathOutage) -> bool:
        """Say whether the tap has skipped enough frames, at about that time, to explain it."""
        cut_short = 0
        end_s = 0.0  # from now, as the outage's start is
        for one in reversed(self._mirrors[tap].intervals) if tap in self._mirrors else ():
            slack_s = one.length_s / 2
            if end_s - one.length_s - outage.length_s - slack_s < outage.start < end_s + slack_s:
                cut_short += one.cut_short
            end_s -= one.length_s
        return 2 * cut_short >= outage.lost

    def most_missed(self, tap: str) -> float:
        """Return the largest share of a flow's packets that a mirror in doubt may be missing."""
        if tap not in self._doubts or self._trouble(tap, 1) is not _LOSSY:
            return 1.0
        intervals = self._mirrors[tap].intervals
        usual = sum(one.missed for one in intervals) / sum(one.witnessed for one in intervals)
        latest = intervals[-1].missed / max(1, intervals[-1].witnessed)
        return min(1.0, _LOSS_BY_CHANCE * max(usual, latest))

    def troubles(self) -> Iterator[tuple[str, Trouble]]:
        for tap in sorted(self._mirrors):
            trouble = self._trouble(tap, _MISSED_TO_REPORT) if tap in self._doubts else None
            if trouble:
                yield tap, trouble
            if trouble is not _CUTS_FRAMES and self._cuts_frames(tap):
                yield tap, _CUTS_FRAMES
        yield from ((tap, _DUPLICATES) for tap in self._duplicating)

    def _cuts_frames(self, tap: str) -> bool:
        intervals = self._mirrors[tap].intervals
        frames = sum(one.frames for one in intervals)
        cut_short = sum(one.cut_short for one in intervals)
        return cut_short >= max(_MISSED_TO_REPORT, self._least_share * frames)

    def _trouble(self, tap: str, least_missed: int) -> Trouble | None:
        intervals = list(self._mirrors[tap].intervals)
        if any(one.misses_cut_frames for one in intervals[-_CUT_FRAMES_MISSED_FOR:]):
            return _CUTS_FRAMES
        unseen: set[int] = set()
        for one in intervals:
            unseen = unseen - one.seen | one.unseen
        if unseen or any(one.unseen for one in intervals[-_ONE_WAY_FOR:]):
            return _ONE_WAY
        if intervals[-1].card_drops:
            return _CARD_DROPS
        missed, sampled = sum(i.missed for i in intervals), sum(i.sampled for i in intervals)
        return _LOSSY if missed >= max(least_missed, self._least_share * sampled) else None
