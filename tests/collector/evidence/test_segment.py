"""Two real tallies watch made-up packets, whose fates the test knows."""

import numpy as np
import pytest

from tests.captures import packets
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.intake import FrameCounts
from whichlink.collector.evidence.passive.counting.segment import SegmentMeters
from whichlink.collector.evidence.passive.path import Path, disturbed_among
from whichlink.collector.evidence.passive.samples.seen import Seen
from whichlink.model.plan import Measurement
from whichlink.model.task import TapTask

SECOND = 10**9
START = 1000 * SECOND
RATE = 2000
TASK = TapTask(
    digest_key=bytes(16),
    prefixes=[{"prefix": "0.0.0.0/0", "node": "a"}],
    flows=[("a", "a")],
    samples_per_flow=32,
)
MEASUREMENT = Measurement(
    id="m", roles=(), route=("a", "b"), links=("a->b",), monitors=("a", "b"), flow=("a", "a")
)
SENT_AT = START + np.arange(10 * RATE) * (SECOND // RATE)
DIGESTS = np.random.default_rng(0).integers(2**64, size=len(SENT_AT), dtype=np.uint64)
EVERY = np.ones(len(SENT_AT), bool)


def spans(
    arrives=EVERY, transit_ns=SECOND // 20, digests=DIGESTS, dropping_in=None, length=99, meter=None
):
    taps = [
        (FlowCounters(TASK, START), SENT_AT, digests),
        (FlowCounters(TASK, START), (SENT_AT + transit_ns)[arrives], digests[arrives]),
    ]
    meter, found = meter or SegmentMeters(), []
    path = Path(MEASUREMENT, MEASUREMENT.links, 0.001, meter.row("m"))
    for second in range(10):
        start, end = START + second * SECOND, START + (second + 1) * SECOND
        results = []
        for is_downstream, (counters, times, seen) in enumerate(taps):
            now = np.flatnonzero((start <= times) & (times < end))
            now = now[np.argsort(times[now], kind="stable")]
            counters.add(packets([(0, 0)] * len(now), seen[now], times[now], length))
            dropped = is_downstream and second == dropping_in
            results.append(Seen(counters.result(end, FrameCounts(len(now)), dropped)))
        disturbed_among([path], dict(zip("ab", results, strict=True)), meter)
        found.append(path.span)
    return found


def between(start_s, end_s):
    return (START + start_s * SECOND <= SENT_AT) & (START + end_s * SECOND > SENT_AT)


def lost(found):
    return sum(span.lost for span in found if span)


@pytest.mark.parametrize("transit_s", [0.05, 0.5, 2, -2])
def test_loss_is_exact_whatever_is_in_flight_and_however_far_the_clocks_are_apart(transit_s):
    drops = between(4, 6) & (np.random.default_rng(1).random(len(SENT_AT)) < 0.05)
    transit_ns = int(transit_s * SECOND)
    assert lost(spans(transit_ns=transit_ns)) == 0
    found = spans(~drops, transit_ns)
    assert lost(found) == drops.sum()
    assert {delay for span in found if span for delay in span.delays_ns} == {transit_ns}


def test_reordering_is_not_taken_for_loss_over_the_threshold():
    overtaken = np.random.default_rng(2).random(len(SENT_AT)) < 0.05
    found = spans(transit_ns=SECOND // 20 + overtaken * SECOND // 500)
    assert all(span.lost <= span.sent // 1000 for span in found)


def test_a_black_hole_is_seen_and_each_packet_in_it_counts_once():
    found = spans(~between(3.5, 6.5))
    assert [second for second, span in enumerate(found) if not span.delays_ns] == [4, 5]
    assert lost(found) == 3 * RATE


def test_a_flow_that_never_arrived_is_no_evidence():
    assert spans(~EVERY) == [None] * 10


def test_the_taps_own_drops_are_no_loss():
    found = spans(~between(3.2, 3.6), dropping_in=3)
    assert lost(found) == 0
    assert [second for second, span in enumerate(found) if not span] == [3]


def test_packets_that_look_alike_are_never_matched():
    assert spans(digests=DIGESTS % 3) == [None] * 10


def test_offloaded_giants_void_the_flow():
    assert spans(length=9000) == [None] * 10


@pytest.mark.parametrize("seed", range(5))
def test_under_heavy_reordering_no_span_invents_loss_and_the_total_is_exact(seed):
    random, meter = np.random.default_rng(seed), SegmentMeters()
    jitter_ns = random.integers(SECOND // 700, size=len(SENT_AT)) * between(0, 9.99)
    assert all(span.lost <= span.sent // 1000 for span in spans(transit_ns=jitter_ns))
    drops = between(1, 9) & (random.random(len(SENT_AT)) < 0.03)
    spans(~drops, jitter_ns, meter=meter)
    assert meter.totals(0) == (len(SENT_AT), drops.sum())
