"""Keeps the packets that have lately crossed each link, for its bound on loss and its tickets.

They come from the counts, so no interval is missing because the inference did not use it. A route
that crosses another link's incident is left out, unless a link has no other.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.counts.table import CountTable, Floats
from whichlink.collector.rate_tests import (
    change_limit,
    intervals_since_onset,
    likeliest_change,
    loss_ruled_out,
)
from whichlink.model.verdict import Fault

_INTERVALS_KEPT = 60
_SPANS = (1, 2, 4, 8, 16, 32)  # how many intervals ago a change is looked for
_OF_THE_THRESHOLD = 0.25  # from this loss on, the latest packets may show the start of a fault

_EVIDENCE_SENT = 0  # these two are the packets that a statistical test may use
_EVIDENCE_LOST = 1
_SENT = 2  # these two are all packets, less those that other incidents account for
_LOST = 3
_FIRST_LOST = 4  # these two are in seconds from the end of the interval
_LAST_LOST = 5
_QUANTITIES = 6


class Bounds(NamedTuple):
    """For each link: the loss that is ruled out, and by the packets of how many seconds."""

    loss: Floats
    seconds: Floats


class Losses(NamedTuple):
    """The packets across a link, from a lost one to the last lost one. Times are Unix times."""

    sent: int
    lost: int
    first: float
    last: float


class LinkCounts:
    """Its array goes by quantity, then by age, and then by link; the last interval has age 0."""

    def __init__(self, links: Sequence[str], interval_s: float, threshold: float) -> None:
        self.threshold = threshold
        self.columns: Mapping[str, int] = {link: column for column, link in enumerate(links)}
        self._interval_s = interval_s
        self._recent = np.zeros((_QUANTITIES, _INTERVALS_KEPT, len(links)), np.float32)
        self._interval: int | None = None

    def continue_from(self, old: "LinkCounts", names: Mapping[str, str]) -> None:
        """`names` has the new name of each link that goes on."""
        self._interval = old._interval
        kept = [link for link in old.columns if names.get(link, link) in self.columns]
        columns = [self.columns[names.get(link, link)] for link in kept]
        self._recent[:, :, columns] = old._recent[:, :, [old.columns[link] for link in kept]]

    def add(self, interval: int, table: CountTable, faults: Sequence[Fault]) -> None:
        passed = 1 if self._interval is None else interval - self._interval
        passed = passed if 0 < passed < _INTERVALS_KEPT else 1  # or else a clock has stepped
        self._interval = interval
        self._recent[:, passed:] = self._recent[:, :-passed]
        self._recent[:, :passed] = 0
        self._recent[:_FIRST_LOST, 0] = self._packets(table, faults)
        self._note_times(table)

    def bounds(self) -> Bounds:
        """Bound each link's loss by its packets since that loss last changed.

        Too few lost packets to prove a change may still be the start of one. So where the latest
        packets are near the threshold, the bound is that of those alone, if that is higher.
        """
        sent = self._recent[_EVIDENCE_SENT].cumsum(axis=0, dtype=float)
        lost = self._recent[_EVIDENCE_LOST].cumsum(axis=0, dtype=float)
        links = np.arange(sent.shape[1])
        ages = _ages_of_the_last_change(sent, lost)
        bounds = loss_ruled_out(sent[ages, links], lost[ages, links])
        is_within = np.arange(_INTERVALS_KEPT)[:, None] <= ages
        excess = np.where(is_within, lost - _OF_THE_THRESHOLD * self.threshold * sent, 0)
        lossy = np.flatnonzero(excess.max(axis=0, initial=0) > 0)
        onsets = excess[:, lossy].argmax(axis=0)
        since_onset = loss_ruled_out(sent[onsets, lossy], lost[onsets, lossy])
        is_higher = since_onset > bounds[lossy]
        bounds[lossy[is_higher]] = since_onset[is_higher]
        ages[lossy[is_higher]] = onsets[is_higher]
        return Bounds(bounds, (ages + 1.0) * self._interval_s)

    def has_lost_before(self, links: Sequence[str]) -> bool:
        """Say whether packets across each link were lost in the interval before the last one."""
        return bool((self._recent[_LOST, 1, [self.columns[link] for link in links]] >= 0.5).all())

    def onset(self, links: Sequence[str], loss: float, earliest: float) -> float:
        """Return the start of the interval in which so much loss most likely began."""
        most = max(1, round(min(_INTERVALS_KEPT, (self._end - earliest) / self._interval_s)))
        own = self._across(links)[:, :most]
        intervals = intervals_since_onset(own[_SENT], own[_LOST], loss)
        return self._end - intervals * self._interval_s

    def losses(self, links: Sequence[str], start: float, since: float | None) -> Losses | None:
        """Return the losses in the intervals from `start` on, or None if there are none.

        The packets sent are counted from `since`, or without that from the first lost one.
        """
        intervals = min(_INTERVALS_KEPT, round((self._end - start) / self._interval_s))
        own = self._across(links, intervals)
        lossy = np.flatnonzero(own[_LOST, : max(0, intervals)] >= 0.5).tolist()
        if not lossy:
            return None
        first = self._end - lossy[-1] * self._interval_s + own[_FIRST_LOST, lossy[-1]]
        last = self._end - lossy[0] * self._interval_s + own[_LAST_LOST, lossy[0]]
        lost = round(own[_LOST, lossy].sum())
        sent = self._sent_between(own, first if since is None else since, last)
        return Losses(max(sent, lost), lost, round(float(first), 3), round(float(last), 3))

    def sent(self, links: Sequence[str], start: float, end: float) -> int:
        """Return the packets between two times."""
        return self._sent_between(self._across(links), start, end)

    def _sent_between(self, own: Floats, start: float, end: float) -> int:
        """Each interval's packets are taken to be evenly spread."""
        ends = self._end - np.arange(_INTERVALS_KEPT) * self._interval_s
        overlaps = np.minimum(end, ends) - np.maximum(start, ends - self._interval_s)
        shares = overlaps.clip(0) / self._interval_s
        return round(float(own[_SENT] @ shares))

    @property
    def _end(self) -> float:
        return ((self._interval or 0) + 1) * self._interval_s

    def _across(self, links: Sequence[str], intervals: int = _INTERVALS_KEPT) -> Floats:
        """Any of a group's links may be the bad one. Take the worst over the last intervals."""
        own = self._recent[:, :, [self.columns[link] for link in links]].astype(float)
        sent, lost = own[[_SENT, _LOST], : max(1, intervals)].sum(axis=1)
        worst = np.lexsort((sent, lost / np.maximum(sent, 1)))[-1]
        return np.asarray(own[:, :, worst])

    def _packets(self, table: CountTable, faults: Sequence[Fault]) -> Floats:
        layout = table.layout
        sent = np.column_stack([table.evidence_sent, table.unexcused_sent])
        lost = np.column_stack([table.evidence_lost, table.unexcused_lost])
        sent_by_link = layout.shares @ sent
        lost_by_link = layout.crossings @ lost
        of_routes = np.zeros(len(sent))  # the shares that the open incidents lose
        of_links = np.zeros(len(self.columns))
        for fault in faults:
            if share := share_lost_by(fault):
                of_routes += share * table.crossing(fault.links)
                of_links[[self.columns[link] for link in fault.links]] += share
        if of_links.any():
            by_others = layout.crossings @ (sent[:, 1] * of_routes)
            by_others -= of_links * (layout.crossings @ sent[:, 1])
            by_others = by_others.clip(0, np.minimum(lost_by_link[:, 1], sent_by_link[:, 1]))
            sent_by_link[:, 1] -= by_others
            lost_by_link[:, 1] -= by_others
            is_clear = (of_routes == 0)[:, None]
            clear_sent = layout.shares @ (sent * is_clear)
            has_clear = clear_sent[:, :1] > 0
            sent_by_link = np.where(has_clear, clear_sent, sent_by_link)
            lost_by_link = np.where(has_clear, layout.crossings @ (lost * is_clear), lost_by_link)
        return np.stack(
            [sent_by_link[:, 0], lost_by_link[:, 0], sent_by_link[:, 1], lost_by_link[:, 1]]
        )

    def _note_times(self, table: CountTable) -> None:
        """A count that does not say when it lost packets may have lost them at any time."""
        self._recent[_LAST_LOST, 0] = -np.inf
        rows = np.flatnonzero(table.unexcused_lost)
        if not len(rows):
            return
        lossy = [table.counts[row] for row in rows.tolist()]
        first = np.array([count.first_lost_s for count in lossy])
        last = np.array([count.last_lost_s for count in lossy])
        is_dated = ~np.isnan(first)
        first = np.where(is_dated, np.maximum(first, -2 * self._interval_s), -self._interval_s)
        last = np.where(is_dated, np.minimum(0, np.fmax(last, first)), 0)
        places, columns = table.layout.routes[rows].nonzero()
        np.minimum.at(self._recent[_FIRST_LOST, 0], columns, first[places].astype(np.float32))
        np.maximum.at(self._recent[_LAST_LOST, 0], columns, last[places].astype(np.float32))


def _ages_of_the_last_change(sent: Floats, lost: Floats) -> NDArray[np.intp]:
    """Return for each link the age of the oldest interval since its loss last changed.

    The arguments are running sums by age. A few spans tell which links have had any change. For
    those, the likeliest change is cut off again and again, until what is left has none.
    """
    ages = np.asarray((sent < sent[-1]).sum(axis=0))  # that of the oldest packets

    def changes(links: NDArray[np.intp], spans: Sequence[int]) -> Floats:
        ends = np.minimum(np.array([*spans, _INTERVALS_KEPT]) - 1, ages[links, None])
        running = np.stack([own[ends, links[:, None]] for own in (sent, lost)], axis=1)
        return likeliest_change(running, spans, np.full(len(links), change_limit(len(_SPANS))))

    changed = np.flatnonzero(lost[-1])
    if len(changed):
        changed = changed[np.isfinite(changes(changed, _SPANS))]
    while len(changed):
        spans = changes(changed, range(1, _INTERVALS_KEPT))
        changed = changed[np.isfinite(spans)]
        ages[changed] = spans[np.isfinite(spans)] - 1
    return ages


def share_lost_by(fault: Fault) -> float:
    """Return the share of ordinary packets that an open incident is losing now."""
    if fault.flapping or fault.largest_passing:
        return 0.0
    return 1.0 if fault.kind == "down" else fault.loss or 0.0
