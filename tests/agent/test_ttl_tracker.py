import random

import pytest

from whichlink.agent.ttl.backoff import RateBackoff
from whichlink.agent.ttl.tracker import TtlTracker
from whichlink.model.task import TtlTask

ROUTER, TARGET = "198.18.0.1", "198.19.0.3"


def tracker(*hops, rate=10, max_rate=1000):
    streams = [
        {
            "id": f"m{n}",
            "address": TARGET,
            "hops": h,
            "rate": rate,
            "near_router": "r",
            "near_ttls": [h - 1] * (h > 1),
        }
        for n, h in enumerate(hops)
    ]
    made = TtlTracker(max_rate, seed=1)
    made.assign(TtlTask(streams=streams, timeout_s=0.5), now=0.0)
    return made


def sent_within(made, seconds):
    return [probe for step in range(seconds * 100) for probe in made.due(step / 100)]


def test_a_router_gets_under_one_near_probe_a_second_for_all_its_links_in_turn():
    probes = sent_within(tracker(1, 3, 3), 10)
    assert [f.prober.stream.id for f in probes if f.is_near] == (["m1", "m2"] * 5)[:9]
    assert sum(not probe.is_near for probe in probes) == pytest.approx(300, abs=10)


def test_no_task_passes_the_cap_however_often_it_is_changed():
    made, sent = tracker(2, 2, rate=5000, max_rate=100), 0
    for step in range(1000):
        stream = {"id": str(step), "address": TARGET, "hops": 2, "near_ttls": [1], "rate": 100_000}
        if step > 500:
            made.assign(TtlTask(streams=[stream], timeout_s=1), step / 100 - 0.009)
        sent += len(made.due(step / 100))
    assert 800 < sent <= 1010


def test_a_stall_causes_no_burst():
    assert len(tracker(1, 1).due(100.0)) <= 6


def test_round_trips_use_the_kernels_first_stamp_and_the_first_right_reply():
    made = tracker(3)
    near, far = made.due(made.schedule.next_due)
    near.sent_ns = far.sent_ns = 100
    made.left(far.serial, 150)
    made.left(far.serial, 170)
    made.bounced(near.serial, ROUTER, "expired", ROUTER, 300)  # quotes another destination
    made.bounced(near.serial, TARGET, "expired", ROUTER, 400, (16,))
    made.echoed(far.serial, 650)
    made.echoed(far.serial, 900)
    count = made.result(0.2).streams["m0"]
    assert (count.sent, count.lost, count.round_trip.samples) == (1, 0, 1)
    assert (count.near[0].rtt_ns, count.near[0].mpls_labels, count.round_trip.p50_ns) == (
        300,
        (16,),
        500,
    )


def test_a_probe_is_lost_at_its_timeout_and_a_later_reply_says_that_it_was_only_late():
    made = tracker(1)
    [first], [second] = (made.due(made.schedule.next_due) for _ in range(2))
    made.echoed(second.serial, 1)
    assert made.result(0.4).streams["m0"].sent == 0  # the answered one waits its turn
    count = made.result(0.7).streams["m0"]
    assert (count.sent, count.lost, count.late) == (2, 1, 0)
    made.echoed(first.serial, 10**9)
    count = made.result(2.0).streams["m0"]
    assert (count.sent, count.late, count.round_trip.p50_ns) == (0, 1, 10**9)


def test_unreachables_are_losses_and_a_filter_is_told_apart():
    made = tracker(1)
    for kind in ("unreachable", "refused"):
        [probe] = made.due(made.schedule.next_due)
        made.bounced(probe.serial, TARGET, kind, ROUTER, 5)
    count = made.result(1).streams["m0"]
    assert (count.lost, count.refused, count.diverted.kind) == (2, 1, "unreachable")


def believed_share(is_answered, seconds=300):
    """Of probes at up to 100 a second, the share that is lost and believed."""
    backoff, sent, believed = RateBackoff(), 0, 0
    now = 0.0
    for second in range(1, seconds):
        while (now := now + 0.01 / backoff.share) < second:
            sent += 1
            if is_answered(now):
                backoff.answered(backoff.round)
            else:
                believed += backoff.is_testing(backoff.round)
                backoff.lost(backoff.round, now)
        backoff.end_interval()
    return believed / sent


@pytest.mark.parametrize("burst", [2, 6, 50, 500])
@pytest.mark.parametrize("limit", [1, 10, 50, 99.5])
def test_no_loss_to_a_token_bucket_is_believed(limit, burst):
    bucket = {"tokens": burst, "at": 0}

    def is_answered(now):
        tokens = min(burst, bucket["tokens"] + (now - bucket["at"]) * limit)
        bucket.update(tokens=tokens - (tokens >= 1), at=now)
        return tokens >= 1

    assert believed_share(is_answered) == 0


@pytest.mark.parametrize("limit", [5, 50])
def test_nor_to_a_quota_for_each_second(limit):
    seconds = []

    def is_answered(now):
        seconds.append(int(now))
        return seconds[-200:].count(int(now)) <= limit

    assert believed_share(is_answered) == 0


@pytest.mark.parametrize("loss", [0.01, 0.05, 0.5])
def test_a_lossy_links_share_is_believed(loss):
    chance = random.Random(1).random
    assert believed_share(lambda now: chance() > loss) == pytest.approx(loss, rel=0.25)
