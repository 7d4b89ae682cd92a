"""A minute of generated scenarios, and checks that the soak test can fail."""

from dataclasses import replace

import pytest

from whichlink.collector.evaluator import Evaluator
from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.storage.count_writer import CountWriter
from whichlink.collector.symptoms.finder import SymptomFinder
from whichlink.lab.scenarios.case import load_case
from whichlink.lab.soak.drawing import MODES, Draft, draw
from whichlink.lab.soak.rules import Rule, play
from whichlink.lab.soak.shrinking import as_scenario_file, shrink

# These have found faults. The rest are simply the first.
SEEDS = [23, 70, 82, 102, 236, 251, 257, 283, 314, 900043, 900298, 900665]
SEEDS += [2000243, 2000356, 2001284, 2001371, 3001009, 6000006, 6000017, 6000128, *range(12)]
# These break a rule. `make test` plays the first of each kind, and `make test-slow` the others.
KNOWN_FAILURES = {
    "a tunnel that hides a router for a while is taken for other links": [
        *(2300065, 3001158, 3001808)
    ],
    "a route that moves onto a dead link gives no sign that it has moved": [
        *(3001655, 3000228, 3000395, 3001038, 3001259, 3001781)
    ],
    "two faults look like one on a third link": [3001397, 3000843, 3001886],
    "loss is no symptom while a router's trial or a reflector's return may explain it": [3000788],
    "the last losses of a repaired link pass for a slighter fault": [3001352],
    "a collector that starts with a wrong clock misdates a few intervals' counts": [
        *(3000964, 2300086, 3000592)
    ],
}
# These break a rule too. They are sorted by what they hold, and only `make test-slow` plays them.
FURTHER_FAILURES = {
    "a full queue beside other events": [
        *(8000018, 8000031, 8000327, 8001221),
    ],
    "discovery among routers that answer in mixed ways": [
        *(8000017, 8000171, 8000215, 8000240, 8000334, 8000364, 8000456, 8000466, 8000588),
        *(8000597, 8000607, 8000677, 8000784, 8000953, 8001440, 8001508, 8001537, 8001825),
    ],
    "discovery among routers that spray": [
        *(8000023, 8000265, 8000366, 8000407, 8000624, 8000707, 8000935, 8001100, 8001551),
        *(8001788, 8001961, 8001981),
    ],
    "a route that is drained while a link is bad": [
        *(8000184, 8000233, 8000387, 8000418, 8000662, 8000929, 8000965, 8001018, 8001279),
        *(8001396, 8001658, 8001972, 8001985),
    ],
    "other events that meet": [
        *(8000236, 8000437, 8000560, 8000671, 8000716, 8000764, 8000996, 8001085, 8001131),
        *(8001404, 8001488, 8001708),
    ],
    "a queueing feed beside a delay, bursts or late reports": [
        *(8000378, 8000516, 8000751, 8000824, 8000869, 8001742),
    ],
    "not yet sorted": [
        *(9100000, 9100012, 9100024, 9100029, 9100041, 9100042, 9100121, 9100147, 9100157),
        *(9100159, 9100182, 9100188, 9100247, 9100253, 9100281, 9100299, 9100506),
    ],
    "tunnels, bonds and links that reorder": [
        *(8000523, 8000551, 8000676, 8000744, 8001026, 8001196, 8001433, 8001491, 8001514),
        *(8001900,),
    ],
}
LINKS = ("r1", "r2", 1), ("e1", "r1", 1), ("e2", "r1", 1), ("e3", "r2", 1), ("e4", "r2", 1)
FAULT = {"at": "1s", "for": "12s", "kind": "down", "link": "r1->r2"}
SMALL = Draft(0, "end-to-end", LINKS, (FAULT,))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rules_hold(seed):
    assert play(draw(seed)).broken == {}


def known_failures():
    for cause, seeds in KNOWN_FAILURES.items():
        known = pytest.mark.xfail(reason=cause, strict=True, raises=AssertionError)
        yield pytest.param(seeds[0], marks=known)
        yield from (pytest.param(seed, marks=[known, pytest.mark.slow]) for seed in seeds[1:])
    for kind, seeds in FURTHER_FAILURES.items():
        known = pytest.mark.xfail(reason=kind, strict=True, raises=AssertionError)
        yield from (pytest.param(seed, marks=[known, pytest.mark.slow]) for seed in seeds)


@pytest.mark.parametrize("seed", list(known_failures()))
def test_a_known_failure(seed):
    assert play(draw(seed)).broken == {}


def test_the_seeds_cover_every_mode_and_repeat():
    drafts = [draw(seed) for seed in SEEDS]
    assert {draft.mode for draft in drafts} == set(MODES)
    assert draw(SEEDS[0]) == drafts[0]


def test_an_error_that_the_collector_survives_counts_as_a_crash(monkeypatch):
    evaluate = Evaluator.evaluate

    def failing(self, *arguments):
        verdict = evaluate(self, *arguments)
        return (verdict.faults and {}["missing"]) or verdict

    monkeypatch.setattr(Evaluator, "evaluate", failing)
    assert play(SMALL).broken == {Rule.KEEPS_RUNNING: "KeyError('missing') in failing"}


def test_a_collector_that_says_nothing_breaks_the_rules(monkeypatch):
    monkeypatch.setattr(IncidentTracker, "add", lambda *_: None)
    assert play(SMALL).broken.keys() == {Rule.NAMES_THE_FAULT, Rule.ONE_INCIDENT_THAT_ENDS}


def test_a_collector_that_hides_symptoms_or_drops_counts_breaks_the_rules(monkeypatch):
    monkeypatch.setattr(IncidentTracker, "add", lambda *_: None)
    monkeypatch.setattr(SymptomFinder, "update", lambda *_: None)
    monkeypatch.setattr(CountWriter, "add", lambda *_: None)
    assert play(SMALL).broken.keys() >= {Rule.NO_FALSE_ALL_CLEAR, Rule.KEEPS_THE_COUNTS}


def test_a_failure_shrinks_to_a_scenario_file_with_only_what_it_needs(tmp_path):
    others = (
        {"at": "2s", "for": "1s", "kind": "partition"},
        {"at": "3s", "for": "1s", "kind": "agent-killed", "agent": "e4"},
    )
    small = shrink(
        replace(SMALL, events=(others[0], FAULT, others[1])), lambda draft: FAULT in draft.events
    )
    assert small.events == (FAULT,)
    assert len(small.links) == 3
    (file := tmp_path / "small.yaml").write_text(as_scenario_file(small))
    assert [one.links for one in load_case(file).file.expect] == [("r1->r2",), ("r1->r2",), ()]
