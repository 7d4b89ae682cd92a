"""The collector's state as Prometheus metrics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector as MetricSource

from whichlink.collector.core import Collector, Rejection
from whichlink.model.verdict import FlowEstimate, Kind, LinkStatus, LinkSum, PathStatus, Verdict


class Metrics(MetricSource):
    def __init__(self, collector: Collector, with_paths: bool = False) -> None:
        self._collector, self._with_paths = collector, with_paths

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
            "Share of packets that the link loses; for probes, there and back.",
            "link",
            {name: link.loss for name, link in links.items()},
        )
        yield _gauge(
            "link_delay_seconds",
            "Probes: the link's round trip. Taps: the least one-way delay of a path across it.",
            "link",
            {name: _seconds(link.delay_ms) for name, link in links.items()},
        )
        yield _gauge(
            "link_added_delay_seconds",
            "Delay above the baseline.",
            "link",
            {name: _seconds(link.added_delay_ms) for name, link in links.items()},
        )
        yield from _faults(verdict)
        yield from _sums(verdict.sums)
        yield from _profiles(verdict)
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
        frames = CounterMetricFamily(
            "whichlink_agent_frames",
            "Frames at a tap, by what became of them.",
            labels=["agent", "fate"],
        )
        for agent, fates in self._collector.frames.items():
            for fate, count in fates.items():
                frames.add_metric([agent, fate], count)
        yield frames
        yield _gauge(
            "agent_clock_step_seconds",
            "The last step of a tap's clock against the others.",
            "agent",
            {name: _seconds(step_ms) for name, step_ms in verdict.clock_steps_ms.items()},
        )
        if verdict.flows:
            yield from _flows(verdict.flows)
        if self._with_paths:
            yield from _paths(verdict.paths)


def _faults(verdict: Verdict) -> Iterator[Metric]:
    routers = GaugeMetricFamily(
        "whichlink_node_faulty", "1 while a router's links fail together.", labels=["node", "kind"]
    )
    for node, kind in sorted({(fault.node, fault.kind) for fault in verdict.faults if fault.node}):
        routers.add_metric([node, kind], 1)
    yield routers
    kinds = [item.kind for item in verdict.unexplained]
    yield _gauge(
        "measurements_unexplained",
        "Bad measurements that no link explains.",
        "kind",
        {kind: kinds.count(kind) for kind in get_args(Kind)},
    )


def _sums(sums: Sequence[LinkSum]) -> Iterator[Metric]:
    by_name = {",".join(one.links): one for one in sums}
    losses = {name: one.loss for name, one in by_name.items()}
    yield _gauge("group_loss_ratio", "Of links that only have a sum.", "links", losses)
    delays = {name: _seconds(one.delay_ms) for name, one in by_name.items()}
    yield _gauge("group_delay_seconds", "Of links that only have a sum.", "links", delays)


def _profiles(verdict: Verdict) -> Iterator[Metric]:
    figures: dict[str, Callable[[LinkStatus], float | None]] = {
        "faulty": lambda link: link.state == "faulty",
        "loss_ratio": lambda link: link.loss,
        "delay_seconds": lambda link: _seconds(link.delay_ms),
    }
    for name, figure in figures.items() if verdict.profiles else ():
        family = GaugeMetricFamily(
            f"whichlink_profile_link_{name}", "As one profile sees it.", labels=["profile", "link"]
        )
        for profile, links in verdict.profiles.items():
            for link, status in links.items():
                if (value := figure(status)) is not None:
                    family.add_metric([profile, link], value)
        yield family


def _flows(flows: Sequence[FlowEstimate]) -> Iterator[Metric]:
    for kind, field, name, meaning in (
        (CounterMetricFamily, "packets", "packets", "Estimated packets of a flow."),
        (CounterMetricFamily, "bytes", "bytes", "Estimated IP bytes of a flow."),
        (CounterMetricFamily, "seconds", "observed_seconds", "The time that the estimates cover."),
        (GaugeMetricFamily, "packets_error", "error_packets", "Standard error of the packets."),
        (GaugeMetricFamily, "bytes_error", "error_bytes", "Standard error of the bytes."),
    ):
        family = kind(f"whichlink_flow_{name}", meaning, labels=["source", "target"])
        for flow in flows:
            family.add_metric([flow.source, flow.target], getattr(flow, field))
        yield family


def _paths(paths: Sequence[PathStatus]) -> Iterator[Metric]:
    by_id = {path.measurement: path for path in paths}
    sent = {name: path.sent for name, path in by_id.items()}
    yield _counter("path_sent_packets", "Packets that entered the path.", "measurement", sent)
    lost = {name: path.lost for name, path in by_id.items()}
    meaning = "Packets lost so far. Reordering can raise it for a while."
    yield _gauge("path_lost_packets", meaning, "measurement", lost)
    jitter = {name: _seconds(path.jitter_ms) for name, path in by_id.items()}
    yield _gauge(
        "path_jitter_seconds", "Mean change in delay between samples.", "measurement", jitter
    )
    delays = GaugeMetricFamily(
        "whichlink_path_delay_seconds",
        "Recent delay; one way, or for probes as a whole the round trip.",
        labels=["measurement", "percentile"],
    )
    for name, path in by_id.items():
        for quantile, delay_ms in path.delay_ms.items():
            delays.add_metric([name, f"{float(quantile) * 100:g}"], delay_ms / 1000)
    yield delays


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
