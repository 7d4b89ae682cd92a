"""The collector's state as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector as MetricSource

from whichlink.collector.core import Collector, Rejection
from whichlink.model.verdict import Kind, Verdict


class Metrics(MetricSource):
    def __init__(self, collector: Collector) -> None:
        self._collector = collector

    def collect(self) -> Iterator[Metric]:
        verdict = self._collector.verdict  # replaced whole, so one scrape sees one interval
        links = verdict.links
        yield _blame(verdict, "link_faulty", "1 if the evidence names this link alone.", alone=True)
        yield _blame(verdict, "link_suspect", "1 if it is in a group with a bad link.", alone=False)
        yield _gauge(
            "link_observed",
            "1 if there is a verdict on the link, 0 if it is unknown.",
            "link",
            {name: link.state != "unknown" for name, link in links.items()},
        )
        yield _gauge(
            "link_loss_ratio",
            "Share of packets lost on the measurements that the link's state rests on.",
            "link",
            {name: link.loss for name, link in links.items()},
        )
        yield _gauge(
            "link_delay_seconds",
            "ttl: the link's round trip. passive: the least one-way delay of a path across it.",
            "link",
            {name: _seconds(link.delay_ms) for name, link in links.items()},
        )
        yield _gauge(
            "link_added_delay_seconds",
            "Delay above the baseline.",
            "link",
            {name: _seconds(link.added_delay_ms) for name, link in links.items()},
        )
        yield _gauge("agent_up", "1 if the agent was heard from lately.", "agent", verdict.agents)
        for name, meaning, value in (
            ("diagnosing", "1 while the diagnosis set is watched.", verdict.mode == "diagnosing"),
            ("measurements_watched", "Measurements that agents are asked for.", verdict.watched),
            ("measurements_learning", "Measurements without a delay baseline.", verdict.learning),
            ("measurements_violating", "Measurements over a threshold.", len(verdict.violations)),
        ):
            yield GaugeMetricFamily(f"whichlink_{name}", meaning, value=value)
        yield _counter(
            "messages_rejected",
            "Messages that the collector could not use.",
            "reason",
            {reason: self._collector.rejected[reason] for reason in get_args(Rejection)},
        )
        yield _counter(
            "agent_dropped_frames",
            "Frames that a tap was too slow to take.",
            "agent",
            self._collector.dropped_frames,
        )


def _blame(verdict: Verdict, name: str, meaning: str, *, alone: bool) -> Metric:
    blamed = {
        (link, fault.kind)
        for fault in verdict.faults
        if (len(fault.links) == 1) == alone
        for link in fault.links
    }
    family = GaugeMetricFamily(f"whichlink_{name}", meaning, labels=["link", "kind"])
    for link in verdict.links:
        for kind in get_args(Kind):
            family.add_metric([link, kind], (link, kind) in blamed)
    return family


def _gauge(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"whichlink_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value)
    return family


def _counter(name: str, meaning: str, label: str, values: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"whichlink_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1000
