"""Gives a link's history as a few hundred points. Each keeps the worst of the time that it has."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from math import ceil
from typing import Any

import numpy as np

from whichlink.collector.counts.figures import Column, Rank, total
from whichlink.collector.counts.table import Floats
from whichlink.collector.export.paths.points import rounded
from whichlink.collector.storage.store import Store
from whichlink.model.verdict import LinkState

MOST_POINTS = 360

Point = dict[str, Any]

_STATES: dict[int, LinkState] = {
    Rank.HEALTHY: "healthy",
    Rank.SUSPECT: "suspect",
    Rank.FAULTY: "faulty",
}
_BEST_FIRST: tuple[LinkState, ...] = ("unknown", "healthy", "suspect", "faulty")
_FIGURES = {
    "loss": Column.WORST_LOSS,
    "delay_ms": Column.WORST_MEDIAN_MS,
    "added_delay_ms": Column.ADDED_MS,
}


def link_points(
    store: Store, plan: str, link: str, start: float, end: float, interval_s: float
) -> list[Point]:
    """`link` is an id. A point's `time` is its end."""
    verdicts, first = store.history_extent(plan, start, end)
    counts = store.counts(plan)
    since = first - interval_s
    buckets = counts.buckets(counts.series(link), since, end, interval_s, MOST_POINTS)
    ends = (buckets.starts + buckets.length_s).tolist()
    counted = dict(zip(ends, map(total, buckets.rows), strict=True)) if verdicts else {}
    if verdicts <= MOST_POINTS and buckets.length_s == interval_s:
        by_time = {round(time, 3): _packets(row) for time, row in counted.items()}
        points = store.history(plan, link, start, end)
        return [point | by_time.get(round(point["time"], 3), {}) for point in points]
    # Verdicts from before the counts, such as an earlier release's, have to be read one by one.
    earlier = store.history(plan, link, start, min(end, min(buckets.starts.tolist(), default=end)))
    later = (_point(min(time, end), row) for time, row in counted.items())
    return _fewer([*earlier, *later])


def _packets(row: Floats) -> Point:
    """These are of all the routes across the link, wherever on those they were lost."""
    packets = {"sent": round(row[Column.SENT]), "lost": round(row[Column.LOST])}
    if excused := round(row[Column.EXCUSED]):
        packets["excused"] = excused
    return packets


def _point(time: float, row: Floats) -> Point:
    figures = {key: rounded(row[column]) for key, column in _FIGURES.items()}
    known = {key: value for key, value in figures.items() if value is not None}
    state = _STATES.get(int(np.nan_to_num(row[Column.RANK])), "unknown")
    return {"time": time, "state": state} | known | _packets(row)


def _fewer(points: Sequence[Point]) -> list[Point]:
    if len(points) <= MOST_POINTS:
        return list(points)
    first = points[0]["time"]
    length_s = ceil((points[-1]["time"] - first) / (MOST_POINTS - 1)) or 1
    runs = groupby(points, lambda point: (point["time"] - first) // length_s)
    return [dict(_worst(list(run))) for _, run in runs]


def _worst(points: Sequence[Point]) -> Iterator[tuple[str, Any]]:
    yield "time", points[-1]["time"]
    yield "state", max((point["state"] for point in points), key=_BEST_FIRST.index)
    for key in (*_FIGURES, "sent", "lost", "excused"):
        if values := [point[key] for point in points if key in point]:
            yield key, max(values) if key in _FIGURES else sum(values)
