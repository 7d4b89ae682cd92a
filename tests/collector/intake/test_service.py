"""Messages, intervals and receipts, without sockets."""

import random

import msgpack
import pytest

from tests.networks import network
from whichlink.collector.intake.admission import MESSAGES_PER_S
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention, Store
from whichlink.lab.experiment import lab_plan
from whichlink.model import wire
from whichlink.planner import make_plan

PLAN = lab_plan(network("oslo-rome"), "passive")
NOTHING = {"kind": "tap", "start_ns": 0, "end_ns": 1, "frames": 0, "dropped": 3, "flows": []}


def started(store=None, now=100.0, **plans):
    return Service(plans or {"taps": PLAN}, Settings(interval_s=1), store or Store(None), now)


@pytest.fixture
def service():
    return started()


def decoded(outgoing):
    return [wire.decode(message.data) for message in outgoing]


def send(service, message, now=100.0, peer=b"peer", enrolled=None):
    data = message if isinstance(message, bytes) else wire.encode(message)
    return decoded(service.receive(peer, data, now, enrolled))


def beat(agent, revision=None, **more):
    return wire.Heartbeat(agent=agent, revision=revision, **more)


def report(agent, interval=100, plan=PLAN.fingerprint, number=None, **result):
    number = interval if number is None else number
    return wire.Report(
        agent=agent, number=number, plan=plan, interval=interval, result=NOTHING | result
    )


def receipts(service, now):
    return [n for m in decoded(service.tick(now)) if m.type == "receipt" for n in m.numbers]


def test_an_agent_is_sent_its_task_until_it_confirms(service):
    [assignment] = send(service, beat("oslo"))
    assert assignment.task.flows == (("oslo", "rome"), ("rome", "oslo"))
    assert send(service, beat("oslo"), 101.0) == [wire.Acknowledgement()]  # it is on its way
    assert send(service, beat("oslo", "stale"), 103.0) == [assignment]
    assert send(service, beat("oslo", assignment.revision), 109.0) == [wire.Acknowledgement()]
    assert send(started(), beat("oslo")) == [assignment]  # so two collectors agree


def test_a_tap_is_told_only_the_prefixes_that_bear_on_its_flows():
    own = {"a": ["10.0.0.0/8"], "b": ["11.0.0.0/8"], "c": ["10.1.0.0/16"], "d": ["12.0.0.0/8"]}
    net = network("a-b c-d").with_fields(nodes={name: {"prefixes": own[name]} for name in own})
    [assignment] = send(started(taps=make_plan(net, "passive", targets=["a--b"])), beat("a"))
    assert [owner.node for owner in assignment.task.prefixes] == ["a", "b", "c"]


def test_strangers_and_impostors_are_refused_with_the_reason(service):
    [refusal] = send(service, beat("olso"))
    assert refusal.reason == "unknown agent 'olso'; did you mean 'oslo'?"
    [refusal] = send(service, msgpack.packb([9, {}]))
    assert "protocol 9" in refusal.reason
    [refusal] = send(service, report("oslo"), enrolled="rome")
    assert refusal.reason == "this key is enrolled for 'rome', not for 'oslo'"
    assert receipts(service, 100.5) == []
    assert service.rejected == {"unknown_agent": 1, "version": 1, "wrong_name": 1}


def test_messages_beyond_the_limits_are_counted_and_spare_other_agents(service):
    deep = b"\x92\x01" + b"\x91" * 2000 + b"\x00"
    long = msgpack.packb(
        [1, {"type": "heartbeat", "agent": "oslo", "revision": None, "x": [0] * 100_001}]
    )
    for peer, data in enumerate((b"\xc1", deep, long, wire.Acknowledgement(), bytes(17 << 20))):
        assert send(service, data, peer=b"%d" % peer) == []
    assert service.rejected == {"malformed": 4, "oversized": 1}
    answers = sum(len(send(service, beat("oslo"), enrolled="oslo")) for _ in range(1000))
    assert answers == 8 * MESSAGES_PER_S == 1000 - service.rejected["rate"]
    assert send(service, beat("rome"), enrolled="rome")


def test_every_report_is_stored_once_and_only_a_timely_one_is_judged(service):
    reports = report("oslo", plan="old", number=1), report("oslo", 99), report("oslo", 10**12)
    for message in (*reports, report("oslo"), report("oslo", number=7), report("oslo")):
        assert send(service, message) == []
    assert receipts(service, 100.1) == [1, 99, 10**12, 100, 7, 100]
    service.tick(102.0)
    health = service.collectors["taps"].health[0]
    assert health.reports == dict.fromkeys(
        ("other_plan", "missed", "early", "judged", "repeat", "resent"), 1
    )
    assert health.frames["dropped"] == 3


def test_a_report_resent_after_a_restart_is_known(tmp_path):
    for now in (100.0, 200.0):
        service = started(store := Store(tmp_path / "db"), now)
        send(service, report("oslo"), now)
        assert receipts(service, now) == [100]
        assert store.reports("taps", 100) == [report("oslo")]
        store.close()


def test_a_full_database_gives_no_receipts_and_verdicts_go_on(tmp_path):
    room = 200_000 + 17 * 4096  # and a page for each table or index that is made later
    service = started(Store(tmp_path / "db", Retention(reports_s=20, most_bytes=room)))
    samples = [{"flow": ["oslo", "rome"], "since_ns": 0, "packets": 1, "packed_samples": b""}]

    def is_stored(interval):
        noise = random.Random(interval).randbytes(24_000)
        send(
            service,
            report("oslo", interval, flows=[samples[0] | {"packed_samples": noise}]),
            interval + 1,
        )
        return receipts(service, interval + 1) == [interval]

    assert [is_stored(interval) for interval in range(100, 112)][::11] == [True, False]
    assert "full" in service.store.problem
    assert service.collectors["taps"].verdict.interval == 111
    assert [is_stored(interval) for interval in range(112, 126)][-1]
    assert service.store.problem is None


def judged_at(service, now):
    service.tick(now)
    return service.collectors["taps"].verdict.interval


def test_an_interval_is_judged_as_soon_as_all_live_agents_have_reported(service):
    send(service, beat("rome"))
    send(service, report("oslo"), 101.0)
    assert judged_at(service, 101.1) == 99
    send(service, report("rome"), 101.2)
    assert judged_at(service, 101.2) == 100


def test_a_missing_report_holds_the_verdict_only_until_the_deadline(service):
    send(service, beat("rome", time=100.25, spooled=4))
    assert [judged_at(service, now) for now in (101.7, 101.9)] == [99, 100]
    oslo, rome = service.collectors["taps"].health
    assert (oslo.up, rome.up, rome.clock_offset_s, rome.spooled) == (False, True, 0.25, 4)


def test_a_collector_that_is_slow_to_read_takes_no_agent_for_silent():
    service = Service({"taps": PLAN}, Settings(interval_s=10), Store(None), 100.0)
    send(service, beat("rome"), 109.5)
    send(service, report("oslo", 10), 110.0)
    assert judged_at(service, 115.0) == 9
    send(service, report("rome", 10), 115.5)
    assert judged_at(service, 115.5) == 10
    assert all(service.collectors["taps"].verdict.agents.values())


@pytest.mark.parametrize("now", [5.0, 10.0**9])
def test_judging_resumes_after_the_clock_steps(service, now):
    service.tick(now)
    assert judged_at(service, now + 1) == now


def test_an_agent_is_called_late_only_if_the_collector_was_there_for_it(service, caplog):
    def fates():
        return service.collectors["taps"].health[0].reports

    def pass_until(end):
        for now in range(service.collectors["taps"].verdict.interval + 1, end):
            service.tick(now + 0.9)

    send(service, report("oslo", 90))  # from before the start
    pass_until(110)
    send(service, report("oslo", 111), 130.0)  # from within a stall
    service.tick(130.0)
    service.tick(131.9)
    assert (fates(), "reports late" in caplog.text) == ({"missed": 2}, False)
    pass_until(140)
    send(service, report("oslo", 136), 140.0)
    pass_until(143)
    assert (fates(), "oslo reports late" in caplog.text) == ({"missed": 2, "late": 1}, True)


def test_reports_that_waited_out_a_short_stall_are_read_before_the_verdict():
    service = Service({"taps": PLAN}, Settings(interval_s=10), Store(None), 100.0)
    service.resume(119.0, stalled_s=15)
    assert judged_at(service, 119.0) == 9
    for name in ("oslo", "rome"):
        send(service, report(name, 10), 119.1)
    assert judged_at(service, 120.6) == 10
    assert all(service.collectors["taps"].verdict.agents.values())


def test_a_monitor_that_two_plans_have_must_say_which():
    service = started(taps=PLAN, probes=lab_plan(network("oslo-rome"), "ttl"))
    assert send(service, beat("rome"))[0].task.kind == "tap"
    assert "choose one with --plan" in send(service, beat("oslo"))[0].reason
    assert send(service, beat("oslo", plan_name="probes"))[0].task.kind == "ttl"


@pytest.mark.parametrize(("method", "key"), [("passive", "'prefixes'"), ("ttl", "'address'")])
def test_a_plan_without_addresses_runs_with_a_warning(caplog, method, key):
    verdict = started(bare=make_plan(network("a-b"), method)).collectors["bare"].verdict
    assert f"node 'b' has no {key}" in caplog.text
    assert {link.state for link in verdict.links.values()} == {"unknown"}
