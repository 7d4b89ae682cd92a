import json
import os

import pytest

from tests.commands import whichlink
from tests.networks import ROOT

FIGURE_1 = ROOT / "examples/agrawal-figure-1.yaml"
CAMPUS = ROOT / "examples/campus.yaml"


def test_the_plan_has_the_contracts_keys_and_the_summary_says_what_to_install(tmp_path):
    summary = whichlink("plan", FIGURE_1, "--method", "passive", "-o", tmp_path / "p.json").stdout
    plan = json.loads((tmp_path / "p.json").read_text())
    assert (plan["format"], plan["method"]) == (1, "passive")
    assert {"name": "a", "node": "a"} in plan["monitors"]
    assert {"name": "v1--v2", "link": ["v1", "v2"]} in plan["monitors"]
    assert plan["measurements"][0]["roles"] == ["detect", "diagnose"]
    assert plan["uncovered"] == plan["ambiguous"] == []
    assert plan["objectives"]["link_taps"] == {"value": 1, "bound": 1}
    assert "tap on the link between v1 and v2" in summary
    assert "add 'prefixes' to these nodes: a, b, c, d" in summary


def test_the_summary_lists_what_is_uncovered():
    summary = whichlink("plan", CAMPUS, "--edges", "leaves").stdout
    assert "which nothing watches:\n  servers--core1 (in both directions)\n" in summary
    assert "uncovered if no route between edge nodes crosses it" in summary
    assert "  ttl            2 agents, to watch 5 of 5 links\n" in summary


def test_a_group_that_is_ambiguous_both_ways_is_said_once(tmp_path):
    (file := tmp_path / "chain.yaml").write_text(
        "nodes: {a: {edge: true}, x: {}, b: {edge: true}}\n"
        "links: [{ends: [a, x], tap: false}, {ends: [x, b], tap: false}]"
    )
    summary = whichlink("plan", file, "--method", "passive").stdout
    assert "told apart:\n  a--x, x--b (in both directions)\nTwo bad" in summary
    assert "the others would need" not in summary


@pytest.mark.parametrize("method", ["passive", "ttl"])
def test_plans_do_not_depend_on_the_process(method):
    arguments = ("plan", ROOT / "lab/isp.yaml", "-m", method, "--edges", "all", "-o", "/dev/stdout")
    plans = {whichlink(*arguments, env=os.environ | {"PYTHONHASHSEED": n}).stdout for n in "12"}
    assert len(plans) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.yaml"], "missing.yaml: cannot read it: No such file"),
        ([CAMPUS, "-m", "pasive"], "did you mean 'passive'"),
        ([CAMPUS, "--edges", "north,suoth"], "--edges: unknown node 'suoth'; did you mean 'south'"),
        ([CAMPUS, "-o", "no/such/folder.json"], "cannot write it"),
        ([CAMPUS, "-o", CAMPUS], "the network file itself"),
    ],
)
def test_bad_input_exits_2(arguments, message):
    assert message in whichlink("plan", *arguments, status=2).stderr
