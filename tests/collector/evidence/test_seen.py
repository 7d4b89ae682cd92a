"""A large plan's old reports are cut down, as if the taps had taken fewer samples."""

import numpy as np
import pytest

from tests.collector.simulated import healthy, run, run_until
from tests.networks import random_network
from whichlink.collector.evidence.passive.samples import seen
from whichlink.model.digests import DETAIL_BYTES
from whichlink.model.report import FlowCount, Sample, TapResult

CUT_OFF = 2**62


def count_of(target, size, rng):
    digests = rng.integers(CUT_OFF, size=size).tolist()
    samples = [Sample(digest, 1000 + n, n) for n, digest in enumerate(digests)]
    return FlowCount(
        flow=("a", target),
        since_ns=7,
        packets=size,
        packed_samples=np.array(samples, "<i8").tobytes(),
        packed_details=b"".join(bytes([n]) * DETAIL_BYTES for n in range(size)),
        cut_off=CUT_OFF,
    )


def test_a_count_keeps_just_the_samples_up_to_its_new_cut_off(monkeypatch):
    monkeypatch.setattr(seen, "MOST_SAMPLES_KEPT", 30)
    rng = np.random.default_rng(1)
    counts = count_of("b", 200, rng), count_of("c", 0, rng), count_of("d", 9, rng)
    own = seen.Seen(TapResult(start_ns=0, end_ns=9, frames=9, dropped=0, flows=counts))
    seen.Shrinker().shrink({"a": own})

    assert not own.result.flows
    assert [own.counts[one.flow].cut_off for one in counts] == [CUT_OFF // 20, CUT_OFF, CUT_OFF]
    for whole in counts:
        count = own.counts[whole.flow]
        assert count.since_ns == 7
        assert count.samples == [one for one in whole.samples if one.digest <= count.cut_off]
        assert list(count.packed_details[::DETAIL_BYTES]) == [s.position for s in count.samples]


@pytest.mark.parametrize("effect", ["loss=5%", "down"])
@pytest.mark.parametrize("seed", range(3))
def test_a_fault_is_named_as_soon_and_no_other_link_is(monkeypatch, seed, effect):
    def intervals_to_name():
        plan, simulator = healthy(random_network(seed, 6), "passive", seed)
        assert not any(verdict.faults for verdict in run(simulator, 5))
        link = min(plan.measured_links)
        simulator.inject([f"{link}:{effect}"])
        verdicts = run_until(simulator, lambda verdict: verdict.faults)
        later = run(simulator, 5)
        assert all(link in fault.links for verdict in later for fault in verdict.faults)
        return len(verdicts)

    with_all = intervals_to_name()
    monkeypatch.setattr(seen, "MOST_SAMPLES_KEPT", 0)
    assert intervals_to_name() <= with_all + 1
