import json

import pytest

from tests.commands import whichlink
from tests.networks import network
from whichlink.planner import make_plan


@pytest.fixture
def plan_file(tmp_path):
    net = network("a-x b-x x-y y-c a-b:9", edges="abc")
    make_plan(net, "end-to-end").save(tmp_path / "plan.json")
    return tmp_path / "plan.json"


def test_each_fault_is_scored_and_a_seed_repeats_its_run(plan_file):
    first, again = (
        whichlink("simulate", plan_file, "--scenarios=12", "--json").stdout for _ in "12"
    )
    result = json.loads(first)
    assert (result["backend"], result["injected"], result["wrongly_blamed"]) == ("simulator", 12, 0)
    endings = {
        frozenset(fault["spec"][:4].split("->")): fault["ending"]
        for scenario in result["scenarios"]
        for fault in scenario["faults"]
    }
    for ends, ending in endings.items():
        assert ending == ("in a group" if "y" in ends else "named" if "x" in ends else "uncovered")
    assert len(set(endings.values())) == 3
    assert first == again


def test_the_report_says_simulated_and_what_was_not_named(plan_file):
    faults = "--fault=a->x:down", "--fault=y->c:delay=1ms"
    output = whichlink("simulate", plan_file, "--seed=1", *faults).stdout
    assert "Simulated: 1 scenario" in output
    assert "y->c:delay=1ms: missed" in output
    assert "Healthy links blamed: none" in output
