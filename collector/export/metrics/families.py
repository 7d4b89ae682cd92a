"""These are short ways to make a family of metrics."""

from collections.abc import Iterable, Sequence
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

Rows = Iterable[Sequence[Any]]
"""Each is its labels' values and then its number, which may be None."""


def gauge(name: str, meaning: str, labels: str, rows: Rows) -> Metric:
    return _filled(GaugeMetricFamily(f"whichlink_{name}", meaning, labels=labels.split()), rows)


def counter(name: str, meaning: str, labels: str, rows: Rows) -> Metric:
    return _filled(CounterMetricFamily(f"whichlink_{name}", meaning, labels=labels.split()), rows)


def single(name: str, meaning: str, value: float | None) -> Metric:
    return gauge(name, meaning, "", [(value,)])


def seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1000


def _filled(family: GaugeMetricFamily | CounterMetricFamily, rows: Rows) -> Metric:
    for row in rows:
        if row[-1] is not None:
            family.add_metric(row[:-1], row[-1])
    return family
