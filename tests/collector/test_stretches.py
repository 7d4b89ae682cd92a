"""A queue holds most probes up for differing times. Distance with a few spikes does not."""

import pytest

from whichlink.collector.targets.figures import Figures
from whichlink.collector.targets.stretches import HopDelay, slowest_stretch
from whichlink.model.report import Delays, TtlCount


@pytest.mark.parametrize(
    ("quantiles_ms", "varies"),
    [((120, 120.1, 120.3, 124, 126), False), ((110, 117, 120, 122, 123), True)],
    ids=["spikes", "a full queue"],
)
def test_a_delay_varies_only_if_most_probes_wait(quantiles_ms, varies):
    keys = "min_ns", "p25_ns", "p50_ns", "p90_ns", "p99_ns"
    quantiles = {key: round(ms * 1e6) for key, ms in zip(keys, quantiles_ms, strict=True)}
    delays = Delays(samples=20, jitter_ns=0, **quantiles)
    target = Figures()
    for _ in range(5):
        target.add(TtlCount(sent=20, lost=0, round_trip=delays))
    hops = [HopDelay(1, "gw", 0.1, 0), HopDelay(2, "app", target.delay_ms, target.wait_ms)]
    assert slowest_stretch(hops)[1].varies == varies
