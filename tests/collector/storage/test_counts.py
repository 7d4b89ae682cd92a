"""Counts go in interval by interval, and must add up the same at whatever step they are read."""

import random

import numpy as np
import pytest

from whichlink.collector.counts.figures import Column, Figures, Series, blank
from whichlink.collector.storage.count_rows import DAY, HOUR
from whichlink.collector.storage.link_history import Point
from whichlink.collector.storage.store import Retention, Store

START = 20_000 * DAY
A_TO_B = Series("default", "a", "b", ("a", "b"), ("a--b",))


def point(time, *counts):
    """Each count is a series, and its packets sent and lost."""
    rows = blank(len(counts))
    for row, (_, sent, lost) in zip(rows, counts, strict=True):
        row[[Column.SENT, Column.LOST, Column.WORST_LOSS]] = sent, lost, lost / sent
    figures = Figures([series for series, _, _ in counts], rows)
    return Point("p", 0, time, "[]", b"", is_blank=True, counts=[(time, figures)])


def add(store, time, *counts, interval_s=60):
    store.add_point(point(time, *counts))
    store.prune(time + interval_s, interval_s)


def read(store, start, end, most=500, source="a", target="b"):
    counts = store.counts("p")
    return counts.buckets(counts.series(source, target), start, end, 60, most)


def totals(buckets):
    return [buckets.rows[..., column].sum() for column in (Column.SENT, Column.LOST)]


@pytest.mark.parametrize("seed", range(3))
def test_every_step_has_the_same_sums_and_the_worst_interval(seed, tmp_path):
    """With late counts, restarts, and a clock that steps back and leaps ahead."""
    rng = random.Random(seed)
    store = Store(tmp_path / "db", Retention(history_s=30 * DAY))
    others = [(Series("default", f"n{number}", "b"), 5, 0) for number in range(130)]
    times = [START + 2000 * number for number in range(110)]
    times[50:50] = [times[30] + 60, times[49] + 3 * DAY]
    written = []
    late = []
    for time in times:
        counts = rng.randint(50, 150), rng.randint(0, 40)
        written.append(counts)
        if rng.random() < 0.2:
            late.append(point(time, (A_TO_B, *counts)))
            add(store, time, *others, interval_s=2000)
        else:
            add(store, time, *others, (A_TO_B, *counts), interval_s=2000)
        if rng.random() < 0.1:
            store.add_late_points(late * 2)  # one that comes again counts once
            late = []
        if rng.random() < 0.05:
            store.close()
            store = Store(tmp_path / "db", Retention(history_s=30 * DAY))
    store.add_late_points(late)
    lengths = set()
    for most in (10_000, 1000, 100, 3):
        buckets = read(store, START, START + 6 * DAY, most)
        lengths.add(buckets.length_s)
        assert totals(buckets) == np.sum(written, axis=0).tolist()
        worst = np.nanmax(buckets.rows[..., Column.WORST_LOSS])
        assert worst == pytest.approx(max(lost / sent for sent, lost in written), rel=1e-3)
    assert len(lengths) == 4
    assert not store.problem


def test_old_intervals_go_with_the_history_and_their_sums_stay(tmp_path):
    store = Store(tmp_path / "db", Retention(history_s=HOUR, counts_s=2 * DAY))
    for number in range(4 * 24):
        add(store, START + number * HOUR, (A_TO_B, 100, 1), interval_s=HOUR)
    assert read(store, START + 95 * HOUR, START + 96 * HOUR).length_s == 60
    yesterday = read(store, START + 70 * HOUR, START + 72 * HOUR)
    assert (yesterday.length_s, totals(yesterday)) == (300, [200, 2])
    assert not len(read(store, START, START + DAY - 1).starts)


def test_a_pair_that_is_long_gone_leaves_no_row(tmp_path):
    store = Store(tmp_path / "db", Retention(counts_s=HOUR))
    add(store, START, (Series("default", "gone", "b"), 5, 0))
    for number in range(1, 12):
        add(store, START + number * HOUR, (A_TO_B, 100, 1), interval_s=HOUR)
    assert list(store.counts("p").series_since(0).values()) == [A_TO_B]


def test_counts_give_way_before_the_database_is_full(tmp_path):
    store = Store(tmp_path / "db", Retention(most_bytes=900_000, history_s=10 * DAY))
    rng = random.Random(1)
    others = [Series("default", f"n{number}", "b") for number in range(120)]
    for number in range(600):
        noisy = ((one, rng.randint(10**5, 10**6), rng.randint(0, 10**5)) for one in others)
        add(store, START + 60 * number, (A_TO_B, 100, 1), *noisy)
    assert not store.errors
    assert totals(read(store, START, START + 600 * 60)) == [60_000, 600]
    assert read(store, START, START + HOUR).length_s > 60
