"""Reads one plan's counts back, at the finest step that is kept and is not too much to read."""

import json
from collections.abc import Collection, Mapping
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from whichlink.collector.counts.figures import SUMS, WIDTH, Series, blank, combined
from whichlink.collector.counts.table import Floats
from whichlink.collector.storage.count_rows import BLOCK, DAY, STEPS, series_of, unpacked
from whichlink.collector.storage.link_history import Read

_MOST_ROWS = 8000  # that one question reads, unless even the days are more
_ROWS_REMEMBERED = 4000
_BUCKETS_OF_A_TOTAL = 24
_BLOCKS_AT_ONCE = 16
_SERIES = "SELECT number, profile, source, target, route FROM count_series WHERE plan = ?"
# One statement, so that no bucket is rolled up between the reading of one step and the next.
_ROWS = """
SELECT time, block, figures FROM count_steps AS s CROSS JOIN counts AS c
WHERE s.step <= ?1 AND c.step = s.step AND time < ?3
AND time >= CASE WHEN s.step = ?1 THEN ?2 ELSE max(?2, rolled_until) END
AND +block IN (SELECT value FROM json_each(?4))
"""


class Buckets(NamedTuple):
    """The figures of some series over time. Buckets in which none has any are left out."""

    start: float  # these two are the times that were asked for, widened to whole stored buckets
    end: float
    starts: Floats  # Unix times
    length_s: float
    rows: Floats  # by bucket, then by series, and then by column


class CountReader:
    def __init__(self, read: Read, plan: str) -> None:
        self._read = read
        self._plan = plan
        # It serves one question, which may read the same rows for many pairs.
        self._unpacked = lru_cache(_ROWS_REMEMBERED)(unpacked)

    def series(self, source: str, target: str = "") -> dict[int, Series]:
        """Return by number those of a pair, or without a target those of a link."""
        rows = self._read(f"{_SERIES} AND source = ? AND target = ?", self._plan, source, target)
        return {number: series_of(*rest) for number, *rest in rows}

    def series_since(self, time: float) -> Mapping[int, Series]:
        """Return at least all that have figures from this time on."""
        rows = self._read(f"{_SERIES} AND seen >= ?", self._plan, time - DAY)
        return {number: series_of(*rest) for number, *rest in rows}

    def buckets(
        self, numbers: Collection[int], start: float, end: float, interval_s: float, most: int
    ) -> Buckets:
        """Return at most about `most` buckets, with the series in the order of `numbers`."""
        blocks = sorted({number // BLOCK for number in numbers})
        step, first = self._step(start, end, interval_s, _MOST_ROWS / max(1, len(blocks)), most)
        unit_s = step or interval_s
        length_s = unit_s * max(1, ceil((end - first) / unit_s / most))
        places = np.full(len(blocks) * BLOCK, -1)
        offsets = {block: place * BLOCK - block * BLOCK for place, block in enumerate(blocks)}
        places[[number + offsets[number // BLOCK] for number in numbers]] = range(len(numbers))
        keys = [np.zeros(0, np.int64)]
        parts = [blank(0)]
        since = start // unit_s * unit_s
        for time, block, blob in self._read(_ROWS, step, since, end, json.dumps(blocks)):
            stored, rows = self._unpacked(block, blob)
            own = places[stored + offsets[block]]
            wanted = (own >= 0).nonzero()[0]
            bucket = int((time + unit_s / 1000) // length_s)  # the product may fall just short
            keys.append(bucket * len(numbers) + own[wanted])
            parts.append(rows[wanted])
        found, rows = combined(np.concatenate(keys), np.concatenate(parts))
        buckets, series = np.divmod(found, max(1, len(numbers)))
        distinct, positions = np.unique(buckets, return_inverse=True)
        table = blank(len(distinct) * len(numbers)).reshape(len(distinct), len(numbers), WIDTH)
        table[positions, series] = rows
        until = ceil(end / step) * step if step else end
        return Buckets(since if step else start, until, distinct * length_s, length_s, table)

    def totals(
        self, numbers: Collection[int], start: float, end: float, interval_s: float
    ) -> Floats:
        """Return a row for each series, of the stored buckets that lie wholly within this time."""
        totals = blank(len(numbers))
        places = {number: place for place, number in enumerate(numbers)}
        step = self._step_of_totals(start, end, interval_s)
        slack_s = interval_s / 1000  # a product may fall just short
        blocks = sorted({number // BLOCK for number in numbers})
        for some in (
            blocks[n : n + _BLOCKS_AT_ONCE] for n in range(0, len(blocks), _BLOCKS_AT_ONCE)
        ):
            times = start - slack_s, end - slack_s
            for _, block, blob in self._read(_ROWS, step, *times, json.dumps(some)):
                stored, rows = unpacked(block, blob)
                own = np.array([places.get(number, -1) for number in stored.tolist()])
                totals[own[own >= 0], SUMS] += rows[own >= 0, SUMS]
        return totals

    def bucket_s(self, start: float, end: float, interval_s: float) -> float:
        """Return the length of the buckets that `totals` reads for this time."""
        return self._step_of_totals(start, end, interval_s) or interval_s

    def kept_from(self) -> float:
        """Return the time before which even the days have been deleted."""
        rows = self._read("SELECT kept_from FROM count_steps WHERE step = ?", DAY)
        return float(rows[0][0]) if rows else 0.0

    def _step_of_totals(self, start: float, end: float, interval_s: float) -> int:
        return self._step(start, end, interval_s, _MOST_ROWS, _BUCKETS_OF_A_TOTAL)[0]

    def _step(
        self, start: float, end: float, interval_s: float, most_read: float, most: int
    ) -> tuple[int, float]:
        """Return the step to read, and the time from which it has any rows."""
        kept = self._read(
            "SELECT step, kept_from, (SELECT min(time) FROM counts AS c "
            "WHERE c.step = s.step AND time >= ?1 - s.step) FROM count_steps AS s ORDER BY step",
            start,
        )
        first = start
        for place, (step, kept_from, oldest) in enumerate(kept[:-1]):
            first = max(start, end if oldest is None else oldest)
            coarser = STEPS[place + 1]
            has_lost_some = start < kept_from and any(
                older is not None and older < kept_from for _, _, older in kept[place + 1 :]
            )
            # A coarser step serves as well if it still gives the buckets that were asked for.
            is_needless = (end - first) / coarser >= most
            is_too_much = (end - first) / (step or interval_s) > most_read
            if not (has_lost_some or is_needless or is_too_much):
                return step, min(first, end)
        oldest = kept[-1][2] if kept else None
        return DAY, max(start, min(end, oldest or first))
