import json
import os

import pytest

from tests.commands import whichlink
from tests.lab.labs import UNPRIVILEGED
from tests.networks import random_network

AWKWARD = """
nodes: ["NO", "--help", "Zü rich", "a\\"; b", "[red]$(x)", far]
links:
  - {ends: ["NO", "--help"]}
  - {ends: ["--help", "NO"], weight: 2}
  - {ends: ["--help", "Zü rich"], weight: [1, 9]}
  - {ends: ["Zü rich", "a\\"; b"]}
  - {ends: ["a\\"; b", "NO"]}
  - {ends: ["[red]$(x)", "NO"]}
paths:
  - {route: ["[red]$(x)", "NO", "--help", "Zü rich"], via: ["NO->--help#2"]}
  - ["--help", "NO", "a\\"; b"]
"""


def demo(*arguments, **options):
    return json.loads(whichlink("demo", "--json", *arguments, **options).stdout)


def named(result):
    return [(fault["kind"], *fault["links"]) for fault in result["faults"]]


@pytest.mark.lab
@pytest.mark.parametrize("method", ["passive", "ttl"])
def test_the_demo_names_its_own_fault_without_privileges(method):
    result = demo("--method", method, before=UNPRIVILEGED)
    assert result["backend"] == "namespaces"
    assert named(result) == named({"faults": result["injected"]})
    assert result["seconds_to_verdict"] > 0


@pytest.mark.lab
@pytest.mark.parametrize(
    ("method", "link", "expected"),
    [("passive", "Zü rich->--help", "Zü rich->--help"), ("ttl", "NO->--help", "NO----help")],
)
def test_awkward_names_parallel_links_and_listed_paths(tmp_path, method, link, expected):
    (tmp_path / "net.yaml").write_text(AWKWARD)
    result = demo("--network", tmp_path / "net.yaml", "-m", method, f"--fault={link}:down")
    assert (result["backend"], named(result)) == ("namespaces", [("down", expected)])


@pytest.mark.lab
@pytest.mark.alone
def test_forty_nodes(tmp_path):
    net = random_network(1, size=40)
    (tmp_path / "net.json").write_text(json.dumps(net.as_data()))
    result = demo("--network", tmp_path / "net.json", "--edges", "all")
    assert (result["backend"], named(result)) == (
        "namespaces",
        named({"faults": result["injected"]}),
    )


@pytest.mark.lab
def test_where_namespaces_are_refused_the_demo_says_so_and_simulates(tmp_path):
    (tmp_path / "unshare").write_text("#!/bin/sh\necho Operation not permitted >&2\nexit 1\n")
    (tmp_path / "unshare").chmod(0o755)
    done = whichlink(
        "demo", "--json", env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    )
    assert json.loads(done.stdout)["backend"] == "simulator"
    assert "may not create namespaces (Operation not permitted)" in done.stderr


def test_the_story_runs_from_health_to_recovery_and_says_simulated():
    story = whichlink("demo", "--simulate", "--fault", "mad->agg:delay=20ms").stdout
    assert "Verdict after 3.0 s (simulated)" in story
    assert "mad->agg adds 20.0 ms of delay" in story
    assert "accused by" in story
    assert "Healthy and back to detection" in story


def test_a_fault_that_is_not_found_is_a_failure():
    result = demo("--simulate", "--fault", "mad->agg:delay=1ms", status=1)
    assert (result["faults"], result["seconds_to_verdict"]) == ([], None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "flows"], "names no link"),
        (["--edges", "ams,ber", "--fault", "mad->agg:down"], "no measurement can cross mad->agg"),
    ],
)
def test_faults_that_cannot_be_seen_are_refused(arguments, message):
    assert message in whichlink("demo", *arguments, status=2).stderr
