"""Real processes on loopback. The taps' interface is not there, so nothing is captured."""

import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest
import zmq

from tests.cli.services import running_collector, running_tap
from tests.commands import wait_for
from tests.networks import network
from tests.web import get_json, metrics
from whichlink.lab.experiment import lab_plan
from whichlink.model import wire
from whichlink.model.background import Background

PLAN = lab_plan(network("oslo-rome"), "passive")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAN.save("plan.json")


def verdict(collector):
    return get_json(f"{collector.url}/api/v1/verdict")


def column(query):
    with closing(sqlite3.connect("db")) as database:
        return {value for (value,) in database.execute(query)}


def test_the_intervals_of_a_stopped_collector_reach_the_history_and_no_agent_is_blamed():
    with (
        running_collector("plan.json", "--interval=0.5", "--database=db") as collector,
        running_tap("--name=oslo", "--name=rome", "--collector", collector.endpoint) as agent,
    ):
        wait_for(lambda: len(verdict(collector)["troubles"]) == 2)
        first = verdict(collector)["interval"]
        collector.process.send_signal(signal.SIGSTOP)
        agent.await_log("no answer from")
        collector.process.send_signal(signal.SIGCONT)
        stalled = set(range(first + 2, first + 7))
        wait_for(lambda: stalled <= column("SELECT time * 2 FROM history"))
        counts = metrics(collector.url)["agent_reports_total"]
        assert counts["oslo", "missed"] >= 5

        agent.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: not verdict(collector)["troubles"])
        agent.process.send_signal(signal.SIGCONT)
        wait_for(lambda: len(verdict(collector)["troubles"]) == 2)
    assert "stood still" in collector.log
    assert "early" not in collector.log


STALLED_LISTENER = """
import time, zmq
from unittest.mock import Mock
from whichlink.collector.intake.listener import Listener

service, context = Mock(**{"receive.return_value": []}), zmq.Context()
listener, agent = Listener(context, "tcp://127.0.0.1:*", None), context.socket(zmq.DEALER)
agent.connect(listener._router.last_endpoint.decode())
for _ in range(30):
    agent.send(b"report")
agent.close(linger=-1)
time.sleep(8.5)
while service.receive.call_count < 8:
    listener.serve(service)
context.destroy(linger=0)
"""


def test_a_stall_with_a_full_queue_from_an_agent_that_has_hung_up_does_not_abort():
    """With ZeroMQ's heartbeats, the second one did."""
    subprocess.run([sys.executable, "-c", STALLED_LISTENER], check=True, timeout=60)


def test_an_agent_waits_for_its_place_in_the_plan_and_says_what_else_it_lacks():
    lab_plan(network("bern-rome"), "passive").save("plan.json")
    with (
        running_collector("plan.json", "--interval=0.5") as collector,
        running_tap("--name=oslo", "--collector", collector.endpoint) as agent,
    ):
        agent.await_log("refuses this agent: unknown agent 'oslo'")
        PLAN.save("plan.json")
        collector.process.send_signal(signal.SIGHUP)
        [trouble] = wait_for(lambda: verdict(collector)["troubles"])
        assert "there is no interface 'no-such-port'" in trouble["detail"]
    assert agent.log.count("refuses") == 1


def test_a_log_that_nobody_reads_holds_up_no_verdict():
    with running_collector("plan.json", "--interval=0.5") as collector:
        pipe = os.open(f"/proc/{collector.process.pid}/fd/2", os.O_WRONLY | os.O_NONBLOCK)
        with pytest.raises(BlockingIOError):
            any(os.write(pipe, b"\n") < 0 for _ in range(1 << 24))
        os.close(pipe)
        with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
            stranger.connect(collector.endpoint)
            stranger.send(wire.encode(wire.Heartbeat(agent="nobody", revision=None)))
            assert stranger.poll(30_000)  # the refusal, which is logged first
        later = time.time() / 0.5
        wait_for(lambda: verdict(collector)["interval"] >= later)


def test_a_background_thread_never_dies_unnoticed():
    thread = Background("doomed", lambda: 1 / 0)
    thread.wake()
    wait_for(lambda: "doomed" not in [one.name for one in threading.enumerate()])
    with pytest.raises(ZeroDivisionError):
        thread.wake()
