"""Keeps each measured pair's running totals and last delay, for the metrics."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from whichlink.collector.counts.table import CountTable, Floats, Layout
from whichlink.collector.evidence.counts import pair_of

MOST_PAIRS = 5000


class PairFigures(NamedTuple):
    """It never changes, so other threads may read it. Each array has an entry for each pair."""

    pairs: Sequence[tuple[str, str]] = ()
    sent: Floats = np.zeros(0)
    lost: Floats = np.zeros(0)  # without the excused
    delay_ms: Floats = np.zeros(0)  # the highest median in the last interval, or NaN
    left_out: int = 0  # the pairs beyond the cap


class PairTotals:
    def __init__(self) -> None:
        self.figures = PairFigures()
        self._places: dict[int, tuple[Layout, np.ndarray]] = {}  # of each profile's counts

    def keep(self, pairs: Collection[tuple[str, str]]) -> None:
        """Drop all other pairs, as a new plan does not measure them."""
        old = self.figures
        kept = [place for place, pair in enumerate(old.pairs) if pair in pairs]
        arrays = old.sent[kept], old.lost[kept], old.delay_ms[kept]
        self.figures = PairFigures([old.pairs[place] for place in kept], *arrays)
        self._places = {}

    def add(self, tables: Sequence[CountTable]) -> None:
        """Take an interval's counts, of each profile."""
        for number, table in enumerate(tables):
            if number not in self._places or self._places[number][0] is not table.layout:
                self._places[number] = table.layout, self._place(table)
        old = self.figures
        spare = len(old.pairs)  # the place of all that is left out
        sent = np.append(old.sent, 0)
        lost = np.append(old.lost, 0)
        delay_ms = np.full(spare + 1, np.nan)
        for number, table in enumerate(tables):
            places = self._places[number][1]
            np.add.at(sent, places, table.sent)
            np.add.at(lost, places, table.unexcused_lost)
            np.fmax.at(delay_ms, places, table.median_ms)
        self.figures = old._replace(sent=sent[:spare], lost=lost[:spare], delay_ms=delay_ms[:spare])

    def _place(self, table: CountTable) -> np.ndarray:
        """Give new pairs a place while there is room. The others get -1."""
        old = self.figures
        wanted = list(map(pair_of, table.layout.places.measurements))
        all_pairs = list(dict.fromkeys((*old.pairs, *wanted)))
        pairs = all_pairs[:MOST_PAIRS]
        more = np.zeros(len(pairs) - len(old.pairs))
        self.figures = PairFigures(
            pairs,
            np.append(old.sent, more),
            np.append(old.lost, more),
            np.append(old.delay_ms, more),
            left_out=len(all_pairs) - len(pairs),
        )
        places = {pair: place for place, pair in enumerate(pairs)}
        return np.array([places.get(pair, -1) for pair in wanted], np.intp)
