"""The collector's and agents' settings. No agent here gets as far as capturing or probing."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.cli.services import running_collector, running_tap
from tests.commands import invoke, wait_for, whichlink
from tests.networks import ROOT, network
from tests.web import get_json, metrics
from whichlink.collector.storage.store import Store
from whichlink.lab.experiment import lab_plan

PLAN = lab_plan(network("oslo-rome"), "passive")


@pytest.fixture
def plan_file(tmp_path):
    PLAN.save(tmp_path / "plan.json")
    return tmp_path / "plan.json"


def test_an_agent_learns_from_the_collector_what_is_wrong_with_it(plan_file):
    with running_collector(plan_file) as collector:
        with running_tap("--name=olso", "--collector", collector.endpoint) as stranger:
            stranger.await_log("unknown agent 'olso'; did you mean 'oslo'?")
        options = "--listen", collector.endpoint, "--http=127.0.0.1:0"
        assert "already in use" in whichlink("collector", plan_file, *options, status=1).stderr


def test_flags_go_before_the_environment_and_that_before_the_file(plan_file):
    folder = plan_file.parent
    lab_plan(network("a-b"), "ttl").save(folder / "probes.json")
    (folder / "c.yaml").write_text(
        "plans: [plan.json, probes.json]\ninterval: 7\nlog-format: json\nhttp: nowhere\n"
    )
    environment = os.environ | {
        "WHICHLINK_COLLECTOR_INTERVAL": "3",
        "WHICHLINK_COLLECTOR_HTTP": "x",
    }
    with running_collector("--config", folder / "c.yaml", env=environment) as collector:
        verdict = get_json(f"{collector.url}/api/v1/verdict?plan=probes")
        assert (verdict["interval_s"], list(verdict["links"])) == (3, ["a--b"])
        assert {plan for _, plan in metrics(collector.url)["link_observed"]} == {"plan", "probes"}
    assert json.loads(collector.log.splitlines()[-1])["message"] == "stopped"


def test_a_changed_network_file_or_sighup_brings_a_new_plan_and_a_bad_one_a_metric(plan_file):
    def links():
        return {link for (link,) in metrics(collector.url)["link_observed"]}

    file = plan_file.with_name("net.json")
    file.write_text(json.dumps(network("oslo-rome oslo-x").as_data()))
    with running_collector(
        plan_file, "--network", file, "--poll=999", "--interval=0.5"
    ) as collector:
        wait_for(lambda: "oslo->x" in links())
        file.write_text("links: [")
        collector.process.send_signal(signal.SIGHUP)
        wait_for(lambda: metrics(collector.url)["network_read_failing"] == {(): 1})
        assert "oslo->x" in links()
        file.write_text(json.dumps(PLAN.network.as_data()))
        collector.process.send_signal(signal.SIGHUP)
        wait_for(lambda: links() == {"oslo->rome", "rome->oslo"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--listen", "tcp://*:9851"], "add --insecure"),
        (["--listen", "9851"], "expected tcp://ADDRESS:PORT"),
        (["--http", "9850"], "expected HOST:PORT"),
        (["--interval", "0"], "--interval must be from"),
        (["--loss-threshold", "0.1"], "--loss-threshold: expected a percentage"),
        (["--profile", "voice"], "a passive plan sends none"),
        (["--key", "x.key"], "--key and --allow-list go together"),
        (["--tls-certificate", ROOT / "LICENSE"], "expected PEM"),
        (["--network-command", "false"], "false ended with status 1"),
        ([ROOT / "examples/campus.yaml"], "campus.yaml: not a plan from 'whichlink plan'"),
    ],
)
def test_bad_collector_options_exit_2(plan_file, options, message):
    assert message in invoke("collector", "--check", plan_file, *options, status=2)


def test_a_threshold_for_a_link_that_the_plan_lacks_is_a_warning(plan_file):
    said = invoke("collector", "--check", plan_file, "--link-threshold", "oslo--roma:loss=1%")
    assert "WARNING --link-threshold: unknown link 'oslo--roma'; did you mean 'oslo--rome'?" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "name: a\ncolector: x",
            "a.yaml:2: colector: unknown key 'colector'; did you mean 'collector'",
        ),
        ("cores: many", "a.yaml:1: cores: input should be a valid integer"),
        ("cores: [1]", "cores: expected one value"),
        ("format: 2", "this release reads format 1"),
        (
            "monitors:\n- {name: a}\n- {name: b, spool: x}",
            "a.yaml:3: monitors[1].spool: unknown key",
        ),
        ("- a", "expected a mapping"),
        ("name: a\ncollector: nowhere", "expected tcp://HOST:PORT"),
        ("collector: ipc://x\nmonitors: [{name: a, allow: 10.0.0.1/8}]", "has host bits set"),
        ("collector: ipc://x\nname: [a, a]", "given twice"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    assert message in invoke("config", "check", "agent", tmp_path / "a.yaml", status=2)


def test_the_example_files_are_sound(plan_file, monkeypatch):
    monkeypatch.chdir(folder := plan_file.parent)
    for name in ("collector", "north"):
        invoke("keys", "create", name)
    invoke("keys", "enrol", "north", "north.pub")
    monkeypatch.chdir("/")
    for service in ("collector", "agent"):
        (folder / "own.yaml").write_text((ROOT / f"deploy/{service}.yaml").read_text())
        assert "sound" in invoke("config", "check", service, folder / "own.yaml")


def test_a_tap_loads_neither_a_solver_nor_scapy():
    script = (
        "import sys, whichlink.cli.main, whichlink.cli.agent, whichlink.agent.tap.worker;"
        "print(sorted({'scipy', 'networkx', 'scapy'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.parametrize("kept", [100, 5000])
def test_a_damaged_database_gives_the_remedy_and_is_left_as_it_is(plan_file, tmp_path, kept):
    Store(database := tmp_path / "db").close()
    data = database.read_bytes()
    database.write_bytes(damaged := data[:kept] + b"\xff" * (len(data) - kept))
    flags = f"--database={database}", f"--listen=ipc://{tmp_path}/s", "--http=127.0.0.1:0"
    said = invoke("collector", plan_file, *flags, status=2)
    assert "damaged" in said
    assert ".recover" in said
    assert database.read_bytes() == damaged
