"""These metrics tell how each outside target fares, as each agent sees it."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from whichlink.collector.export.metrics.families import gauge
from whichlink.model.target import TARGET_STATES
from whichlink.model.verdict import Verdict


def of_targets(verdict: Verdict) -> Iterator[Metric]:
    yield gauge(
        "target_state",
        "1 for the state that an outside target is in, as seen from an agent.",
        "source target address state",
        (
            (one.source, one.target, one.address, state, state == one.state)
            for one in verdict.targets
            for state in TARGET_STATES
        ),
    )
