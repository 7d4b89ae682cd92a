"""These metrics grow with pairs of nodes, and so are there only when asked for."""

from collections.abc import Iterator, Sequence

from prometheus_client.core import Metric

from whichlink.collector.export.metrics.families import counter, gauge, seconds
from whichlink.model.verdict import FlowEstimate, PathStatus


def of_flows(flows: Sequence[FlowEstimate]) -> Iterator[Metric]:
    for kind, field, name, meaning in (
        (counter, "packets", "packets", "Estimated packets of a flow."),
        (counter, "bytes", "bytes", "Estimated IP bytes of a flow."),
        (counter, "seconds", "observed_seconds", "The time that the estimates cover."),
        (gauge, "packets_error", "error_packets", "Standard error of the packets."),
        (gauge, "bytes_error", "error_bytes", "Standard error of the bytes."),
    ):
        rows = ((flow.source, flow.target, getattr(flow, field)) for flow in flows)
        yield kind(f"flow_{name}", meaning, "source target", rows)


def of_paths(paths: Sequence[PathStatus]) -> Iterator[Metric]:
    yield counter(
        "path_sent_packets",
        "Packets that entered the path.",
        "measurement",
        ((path.measurement, path.sent) for path in paths),
    )
    yield gauge(
        "path_lost_packets",
        "Packets lost so far. Reordering can raise it for a while.",
        "measurement",
        ((path.measurement, path.lost) for path in paths),
    )
    yield gauge(
        "path_jitter_seconds",
        "Mean change in delay between samples.",
        "measurement",
        ((path.measurement, seconds(path.jitter_ms)) for path in paths),
    )
    yield gauge(
        "path_delay_seconds",
        "Recent delay; one way, or for a probe as a whole its round trip.",
        "measurement percentile",
        (
            (path.measurement, f"{float(quantile) * 100:g}", delay_ms / 1000)
            for path in paths
            for quantile, delay_ms in path.delay_ms.items()
        ),
    )
