"""Grades of made-up verdicts, and what `lab run` makes of grades and marks."""

import json

import pytest

from tests.commands import invoke
from tests.lab.scenario_files import probing, written
from whichlink.lab.scenarios.case import load_case
from whichlink.lab.scenarios.grading import Recording, grade

DOWN = {"links": ["m->n"], "kind": "down", "confidence": 0.99}
VERDICTS = {
    "h": {"state": "healthy"},
    "u": {"state": "unknown", "reason": "no_traffic"},
    "d": {"state": "faulty", "faults": [DOWN]},
    "f": {"state": "faulty", "faults": [DOWN | {"flapping": True}]},
    "g": {"state": "suspect", "faults": [DOWN | {"links": ["m->n", "n->c"]}]},
    "x": {"state": "healthy", "faults": [DOWN | {"links": ["n->c"]}]},
    "t": {"state": "unknown", "troubles": [{"agent": "a", "reason": "offloading"}]},
}


def outcome(tmp_path, expected, letters="h", incidents=(), **keys):
    """Each letter is what one second's verdict says of m->n."""
    case = load_case(written(tmp_path, expect=[expected], duration=f"{len(letters)}s", **keys))
    healthy = {link: {"state": "healthy"} for link in case.plan.links}
    verdicts = [
        (time, {"faults": [], "links": healthy | {"m->n": VERDICTS[letter]}} | VERDICTS[letter])
        for time, letter in enumerate(letters, 1)
    ]
    return grade(case, Recording(verdicts, list(incidents))).outcome


LASTING = {"fault": "m->n", "by": "2s", "until": "4s"}


@pytest.mark.parametrize(
    ("expected", "letters", "graded"),
    [
        ({"fault": "m->n"}, "hudh", "right"),
        ({"fault": "m->n"}, "huuu", "silent"),
        ({"fault": "m->n"}, "hhhh", "wrong"),
        ({"fault": "m->n"}, "hxdd", "wrong"),
        ({"fault": "m->n"}, "hugg", "silent"),
        ({"fault": "m->n", "among": 2}, "hugg", "right"),
        ({"fault": "m->n", "kind": "loss"}, "hudd", "silent"),
        ({"fault": "m->n", "by": "2s"}, "hudd", "silent"),
        ({"fault": "m->n", "after": "2s"}, "dduu", "silent"),
        ({"fault": "m->n", "flapping": True}, "hudd", "silent"),
        ({"fault": "m->n", "flapping": True}, "hudf", "right"),
        (LASTING, "udddh", "right"),
        (LASTING, "udduu", "wrong"),
        (LASTING, "uuddd", "silent"),
        ({"healthy": "all"}, "uuh", "right"),
        ({"healthy": "all"}, "uuu", "silent"),
        ({"healthy": "all"}, "hdh", "wrong"),
        ({"unknown": "m->n", "reason": "no_traffic"}, "hu", "right"),
        ({"unknown": "m->n", "reason": "not_allowed"}, "hu", "silent"),
        ({"unknown": "m->n"}, "hh", "wrong"),
        ({"trouble": "a", "reason": "offloading"}, "ht", "right"),
        ({"trouble": "a", "reason": "send_failed"}, "ht", "silent"),
        ({"trouble": "b"}, "ht", "silent"),
        ({"shows": "troubles"}, "ht", "right"),
        ({"shows": "troubles"}, "hh", "silent"),
    ],
    ids=str,
)
def test_verdicts(tmp_path, expected, letters, graded):
    assert outcome(tmp_path, expected, letters) == graded


def test_a_link_that_may_be_blamed_need_not_be(tmp_path):
    for letters in ("hh", "xh"):
        assert outcome(tmp_path, {"healthy": "m->n"}, letters, may_blame=["c--n"]) == "right"


SHORT = {"closed": 3, "fault": DOWN | {"short": True}}


@pytest.mark.parametrize(
    ("incidents", "graded"),
    [
        ([SHORT], "right"),
        ([], "silent"),
        ([{"closed": 3, "fault": DOWN}], "silent"),
        ([{"fault": SHORT["fault"]}], "silent"),
        ([SHORT, SHORT], "wrong"),
        ([SHORT, {"fault": DOWN | {"links": ["a->m"]}}], "wrong"),
    ],
)
def test_the_history(tmp_path, incidents, graded):
    expected = {"incident": "m->n", "short": True, "closed": True, "count": 1}
    assert outcome(tmp_path, expected, incidents=incidents) == graded


@pytest.mark.parametrize(
    ("blamed", "mark", "status", "said"),
    [
        ("r2--r3", None, 0, "1 scenario, simulated: 1 right, 0 wrong, 0 silent; 0 known"),
        ("r2--r3", "It is missed.", 1, "case is right now, so remove its known_failure"),
        ("r2--r3", {"why": "It is missed.", "only_in": "lab"}, 0, "1 right"),
        ("r2--r5", None, 1, "case is wrong"),
        ("r2--r5", "It is missed.", 0, "0 right, 1 wrong, 0 silent; 1 known failure."),
    ],
)
def test_marks_are_strict(tmp_path, blamed, mark, status, said):
    keys = {"events": [{"kind": "down", "link": "r2--r3", "at": "1s"}], "known_failure": mark}
    path = written(tmp_path, **probing(), **keys, expect=[{"fault": blamed}])
    assert said in invoke("lab", "run", "--simulate", "--verbose", path, status=status)


def test_json_gives_each_run_and_what_the_simulator_cannot_model(tmp_path):
    (tmp_path / "other").mkdir()
    plain = written(tmp_path, **probing())
    smaller = written(tmp_path / "other", events=[{"kind": "mtu", "link": "m->n", "bytes": 1400}])
    flags = "--simulate", "--json", "--runs=2", "--seed=5", "--jobs=2"
    first, second = map(json.loads, invoke("lab", "run", *flags, plain, smaller).splitlines())
    assert [(run["seed"], run["outcome"]) for run in first["runs"]] == [(5, "right"), (6, "right")]
    assert first["backend"] == "simulator"
    assert (second["outcome"], second["runs"]) == ("skipped", [])
    assert second["why_not_run"] == "the simulator cannot model mtu"
