"""Two real taps watch made-up packets, and the matcher must find just the lost samples."""

import numpy as np
import pytest

from tests.captures import packets
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.intake import FrameCounts
from whichlink.collector.evidence.passive.counting.outages import SegmentOutages
from whichlink.collector.evidence.passive.counting.segment import SegmentMeters
from whichlink.collector.evidence.passive.path import Path, disturbed_among
from whichlink.collector.evidence.passive.samples.arrivals import Matcher
from whichlink.collector.evidence.passive.samples.seen import Seen
from whichlink.model.plan import Measurement
from whichlink.model.task import TapTask

SECOND, RATE, SECONDS = 10**9, 2000, 8


def task(samples):
    prefixes = [{"prefix": "0.0.0.0/0", "node": "a"}]
    return TapTask(
        digest_key=bytes(16),
        prefixes=prefixes,
        flows=[("a", "a")],
        samples_per_flow=samples,
        counting=2,
    )


@pytest.mark.parametrize("seed", range(12))
def test_losses_are_true_whatever_the_clocks_the_order_and_the_sizes_of_the_samples(seed):
    random = np.random.default_rng(seed)
    sent_at = 100 * SECOND + np.arange(SECONDS * RATE) * (SECOND // RATE)
    digests = random.integers(2**64, size=len(sent_at), dtype=np.uint64)
    is_lost, is_unseen = random.random((2, len(sent_at))) < 0.03
    transit_ns = random.choice([-1.5, 0.001, 0.3, 1.5]) * SECOND
    arrives_at = sent_at + (transit_ns + random.random(len(sent_at)) * 0.05 * SECOND).astype(int)
    matcher, lost, strays, judged = Matcher(1), [], [], []
    taps = [
        (FlowCounters(task(32), 98 * SECOND), sightings, times_ns, is_there)
        for sightings, times_ns, is_there in (
            (matcher.up, sent_at, ~is_unseen),
            (matcher.down, arrives_at, ~is_lost),
        )
    ]
    for end in np.arange(99, 100 + SECONDS) * SECOND:
        for counters, sightings, times_ns, is_there in taps:
            rows = np.flatnonzero(is_there & (end - SECOND <= times_ns) & (times_ns < end))
            for part in np.array_split(rows[np.argsort(times_ns[rows])], 2):
                counters.add(packets([(0, 0)] * len(part), digests[part], times_ns[part]))
                counters.assign(task(int(random.choice([256, 1024, 4096]))), end)
            result = counters.result(int(end), FrameCounts())
            sightings.add(result.flows[0], result)
        arrivals = matcher.judge(int(transit_ns))
        judged += arrivals.departed["digest"].tolist()
        lost += arrivals.departed["digest"][arrivals.departed["lost"]].tolist()
        strays += arrivals.strays["digest"].tolist()

    assert len(judged) == len(set(judged)) > 1000
    assert set(lost) == set(judged) & set(digests[is_lost].tolist())
    assert len(lost) / len(judged) == pytest.approx(0.03, abs=0.015)
    assert set() < set(strays) <= set(digests[is_unseen].tolist())


def test_samples_are_judged_again_soon_after_the_clocks_have_stepped_back():
    matcher, random = Matcher(1), np.random.default_rng(0)
    counters = FlowCounters(task(4096), 5000 * SECOND)
    for second in (*range(5000, 5004), *range(1000, 1006)):
        times_ns = second * SECOND + np.arange(RATE) * (SECOND // RATE)
        counters.add(packets([(0, 0)] * RATE, random.integers(2**63, size=RATE), times_ns))
        result = counters.result((second + 1) * SECOND, FrameCounts())
        matcher.up.add(result.flows[0], result)
        matcher.down.add(result.flows[0], result)
        departed = matcher.judge(0).departed
        assert not departed["lost"].any()
    assert len(departed) == RATE


def test_a_measurement_that_was_off_does_not_count_that_time_though_its_flow_was_counted():
    route = {"route": ("a", "a"), "links": ("a->a",), "monitors": ("a", "a"), "flow": ("a", "a")}
    meters = SegmentMeters()
    path = Path(Measurement(id="m", roles=(), **route), ("a->a",), 0.001, meters.row("m"))
    counters, random = FlowCounters(task(32), 0), np.random.default_rng(0)
    for second in range(10):
        times_ns = second * SECOND + np.arange(RATE) * (SECOND // RATE)
        counters.add(packets([(0, 0)] * RATE, random.integers(2**63, size=RATE), times_ns))
        result = counters.result((second + 1) * SECOND, FrameCounts())
        if second in (0, 9):
            disturbed_among([path], {"a": Seen(result)}, meters)
    assert RATE / 2 < path.reading(None).sent <= RATE


@pytest.mark.parametrize(
    "odd", [{250: (-20, 250)}, {320: (115, 320)}], ids=["sent again unchanged", "overtaking"]
)
def test_an_outage_is_found_though_a_packet_seems_out_of_order(odd):
    times_ns = np.arange(600) * (SECOND // 100)
    arrive = [*range(200), *range(300, 600)]
    checkpoints = {n: (100 * (n >= 300), n) for n in arrive} | odd
    departures = np.column_stack((times_ns, np.arange(600)))
    timed = np.array([(*checkpoints[n], times_ns[n]) for n in sorted(checkpoints)])
    _, [gap] = SegmentOutages(timed[0], timed[0]).update(timed, lambda: departures)
    assert (gap.start, gap.end, gap.lost) == (
        pytest.approx(2, abs=0.02),
        pytest.approx(3, abs=0.02),
        100,
    )
