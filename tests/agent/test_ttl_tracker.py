import pytest

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.sockets import IcmpError
from whichlink.agent.ttl.extensions import Extensions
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
    made = TtlTracker(ProbeSettings(max_rate=max_rate, second_opinions=()), seed=1)
    made.assign(TtlTask(streams=streams, timeout_s=0.5), now=0.0)
    return made


def sent_within(made, seconds):
    return [probe for step in range(seconds * 100) for probe in made.due(step / 100)]


def test_a_router_gets_under_one_near_probe_a_second_for_all_its_links_in_turn():
    probes = sent_within(tracker(1, 3, 3), 10)
    assert [own.stream.id for own, one in probes if one.purpose == "near"] == (["m1", "m2"] * 5)[:9]
    assert sum(one.purpose == "count" for _, one in probes) == pytest.approx(300, abs=10)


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
    (_, near), (_, far) = made.due(made.schedule.next_due)
    near.sent_ns = far.sent_ns = 100
    made.left(far.sequence, 150)
    made.left(far.sequence, 170)
    made.bounced(
        near.sequence, ROUTER, IcmpError("expired", ROUTER), 300
    )  # quotes another destination
    made.bounced(near.sequence, TARGET, IcmpError("expired", ROUTER), 400, Extensions((16,)))
    made.echoed(far.sequence, 650)
    made.echoed(far.sequence, 900)
    count = made.result(0.2).streams["m0"]
    assert (count.sent, count.lost, count.round_trip.samples) == (1, 0, 1)
    assert (count.near[0].rtt_ns, count.near[0].mpls_labels, count.round_trip.p50_ns) == (
        300,
        (16,),
        500,
    )


def test_a_probe_is_lost_at_its_timeout_and_a_later_reply_says_that_it_was_only_late():
    made = tracker(1)
    [(_, first)], [(_, second)] = (made.due(made.schedule.next_due) for _ in range(2))
    made.echoed(second.sequence, 1)
    assert made.result(0.4).streams["m0"].sent == 0  # the answered one waits its turn
    count = made.result(0.7).streams["m0"]
    assert (count.sent, count.lost, count.late) == (2, 1, 0)
    made.echoed(first.sequence, 10**9)
    count = made.result(2.0).streams["m0"]
    assert (count.sent, count.late, count.round_trip.p50_ns) == (0, 1, 10**9)


def test_unreachables_are_losses_and_a_filter_is_told_apart():
    made = tracker(1)
    for kind in ("unreachable", "refused"):
        [(_, probe)] = made.due(made.schedule.next_due)
        made.bounced(probe.sequence, TARGET, IcmpError(kind, ROUTER), 5)
    count = made.result(1).streams["m0"]
    assert (count.lost, count.refused, count.diverted.kind) == (2, 1, "unreachable")


def test_traces_take_the_place_of_a_hops_probes_so_that_its_router_gets_just_the_pace():
    """Otherwise a limit would go on dropping answers at a slower pace, and pass for a bad link."""
    stream = {"id": "hop", "address": TARGET, "hops": 1, "rate": 10, "expires_at": ROUTER}
    made = TtlTracker(ProbeSettings(second_opinions=()), seed=1)
    made.assign(TtlTask(streams=[stream], timeout_s=0.5), now=0.0)
    for _ in range(12):  # more than Linux answers by default
        made.allowances.note_answer(ROUTER, 0.0)
    probes = traces = 0
    for step in range(400):
        if step % 20 == 0:
            made.allowances.note_trace([ROUTER], step / 100)
            traces += 1
        probes += len(made.due(step / 100))
    assert traces == 20
    assert probes + traces == pytest.approx(40, abs=3)
    assert not made.result(4.0).streams["hop"].is_limited
