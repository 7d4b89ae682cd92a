"""The collector and agents as processes. No agent here gets as far as capturing or probing."""

import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.commands import WHICHLINK, whichlink
from tests.networks import ROOT, network
from whichlink.lab.scenario import lab_plan


@pytest.fixture
def plan_file(tmp_path):
    lab_plan(network("oslo-rome"), "passive").save(tmp_path / "plan.json")
    return tmp_path / "plan.json"


@contextmanager
def collector(plan_file):
    command = [
        WHICHLINK,
        "collector",
        plan_file,
        "--listen=tcp://127.0.0.1:*",
        "--http=127.0.0.1:0",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process.stderr.readline().split("agents: ")[1].strip()
        finally:
            process.terminate()
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 0


def test_an_agent_learns_from_the_collector_what_is_wrong_with_it(plan_file):
    with collector(plan_file) as endpoint:
        stranger = whichlink("agent", "--name", "olso", "--collector", endpoint, status=2)
        assert "unknown monitor 'olso'; did you mean 'oslo'?" in stranger.stderr
        options = ["--collector", endpoint, "--interface", "no-such-port"]
        misplaced = whichlink("agent", "--name", "oslo", *options, status=2)
        assert "there is no interface 'no-such-port'" in misplaced.stderr
        taken = whichlink(
            "collector", plan_file, "--listen", endpoint, "--http=127.0.0.1:0", status=1
        )
        assert "Address already in use" in taken.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--listen", "tcp://*:9851"], "add --insecure"),
        (["--listen", "9851"], "expected tcp://ADDRESS:PORT"),
        (["--http", "9850"], "expected HOST:PORT"),
        (["--interval", "0"], "--interval must be from"),
        (["--loss-threshold", "0.1"], "--loss-threshold: expected a percentage"),
    ],
)
def test_bad_collector_options_exit_2(plan_file, options, message):
    assert message in whichlink("collector", plan_file, *options, status=2).stderr


def test_a_network_file_is_no_plan():
    done = whichlink("collector", ROOT / "examples/campus.yaml", status=2)
    assert "campus.yaml: not a plan from 'whichlink plan'" in done.stderr


def test_a_bad_endpoint_exits_2():
    done = whichlink("agent", "--name", "a", "--collector", "nowhere", status=2)
    assert "expected tcp://HOST:PORT" in done.stderr


def test_a_tap_loads_neither_a_solver_nor_scapy():
    script = (
        "import sys, whichlink.cli.main, whichlink.cli.agent, whichlink.agent.tap.worker;"
        "print(sorted({'scipy', 'networkx', 'scapy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
