import msgpack
import pytest

from tests.networks import network
from whichlink.collector.core import Collector
from whichlink.collector.settings import Settings
from whichlink.lab.scenario import lab_plan
from whichlink.model import wire
from whichlink.planner import make_plan

PLAN = lab_plan(network("oslo-rome"), "passive")
NOTHING = {"kind": "tap", "start_ns": 0, "end_ns": 1, "frames": 0, "dropped": 3, "flows": []}


@pytest.fixture
def collector():
    return Collector(PLAN, Settings(interval_s=1), now=100.0)


def send(collector, message, now=100.0):
    data = message if isinstance(message, bytes) else wire.encode(message)
    return [wire.decode(reply.data) for reply in collector.receive(b"peer", data, now)]


def report(agent, interval=100, plan=PLAN.fingerprint):
    return wire.Report(agent=agent, plan=plan, interval=interval, result=NOTHING)


def test_an_agent_is_sent_its_task_until_it_confirms(collector):
    [assignment] = send(collector, wire.Heartbeat(agent="oslo", revision=None))
    assert assignment.task.flows == (("oslo", "rome"), ("rome", "oslo"))
    assert send(collector, wire.Heartbeat(agent="oslo", revision="stale")) == [assignment]
    current = wire.Heartbeat(agent="oslo", revision=assignment.revision)
    assert send(collector, current) == [wire.Acknowledgement()]


def test_strangers_are_refused_with_the_reason(collector):
    [refusal] = send(collector, wire.Heartbeat(agent="olso", revision=None))
    assert refusal.reason == "unknown monitor 'olso'; did you mean 'oslo'?"
    [refusal] = send(collector, msgpack.packb([9, {}]))
    assert "protocol 9" in refusal.reason


def test_unusable_messages_are_counted_and_not_kept(collector):
    for message in (
        b"\xc1",
        wire.Acknowledgement(),
        report("oslo", plan="other"),
        report("oslo", 99),
        report("oslo", 10**12),
        report("oslo"),
        report("oslo"),
    ):
        assert send(collector, message) == []
    expected = {"malformed": 2, "other_plan": 1, "late": 1, "early": 1, "repeat": 1}
    assert collector.rejected == expected
    assert collector.frames["oslo"]["dropped"] == 3


def judged_at(collector, now):
    collector.tick(now)
    return collector.verdict.interval


def test_an_interval_is_judged_as_soon_as_all_live_agents_have_reported(collector):
    send(collector, wire.Heartbeat(agent="rome", revision=None))
    send(collector, report("oslo"), 101.0)
    assert judged_at(collector, 101.1) == 99
    send(collector, report("rome"), 101.2)
    assert judged_at(collector, 101.2) == 100


def test_a_missing_report_holds_the_verdict_only_until_the_deadline(collector):
    send(collector, wire.Heartbeat(agent="rome", revision=None))
    assert [judged_at(collector, now) for now in (101.7, 101.9)] == [99, 100]
    assert collector.verdict.agents == {"oslo": False, "rome": True}


@pytest.mark.parametrize("now", [5.0, 10.0**9])
def test_judging_resumes_after_the_clock_steps(collector, now):
    collector.tick(now)
    assert judged_at(collector, now + 1) == now


@pytest.mark.parametrize(("method", "key"), [("passive", "'prefixes'"), ("ttl", "'address'")])
def test_a_plan_without_addresses_runs_with_a_warning(caplog, method, key):
    collector = Collector(make_plan(network("a-b"), method), Settings(), now=0)
    assert f"node 'b' has no {key}" in caplog.text
    assert {link.state for link in collector.verdict.links.values()} == {"unknown"}
