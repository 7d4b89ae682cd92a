"""Plays a generated scenario in the simulator, and says which rules it has broken."""

import traceback
from enum import StrEnum
from typing import NamedTuple

from whichlink.lab.scenarios import answers
from whichlink.lab.scenarios.grading import false_accusations, grade_one
from whichlink.lab.scenarios.running import record
from whichlink.lab.scenarios.simulating import simulated
from whichlink.lab.soak.answer import answer_to
from whichlink.lab.soak.audit import Audit
from whichlink.lab.soak.drawing import Draft

SURE = 0.95
MOST_BLAMING = 0.01  # of the runs


class Rule(StrEnum):
    KEEPS_RUNNING = "the collector keeps judging"
    BLAMES_NO_HEALTHY_LINK = "no healthy link is blamed"
    NAMES_THE_FAULT = "a visible fault is named"
    ONE_INCIDENT_THAT_ENDS = "a fault has one incident, which ends"
    NO_FALSE_ALL_CLEAR = "heavy loss is never called healthy"
    KEEPS_THE_COUNTS = "the stored counts are those reported"


class Outcome(NamedTuple):
    draft: Draft
    due: int  # the number of faults that had to be named
    broken: dict[Rule, str]  # with what whichlink said


_RULES = {
    answers.OpenFault: Rule.NAMES_THE_FAULT,
    answers.PastIncident: Rule.ONE_INCIDENT_THAT_ENDS,
    answers.Shows: Rule.KEEPS_RUNNING,
}


def play(draft: Draft) -> Outcome:
    case = draft.case(answer_to(draft.case()))
    due = sum(isinstance(one, answers.OpenFault) for one in case.file.expect)
    try:
        with simulated(case) as testbed:
            audit = Audit(case, testbed)
            recording = record(case, testbed)
            shortfall = audit.check_counts()
    except Exception as error:  # finding these is the purpose
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Outcome(draft, due, {Rule.KEEPS_RUNNING: f"{error!r} in {place.name}"})
    broken: dict[Rule, str] = {}
    if shortfall:
        broken[Rule.KEEPS_THE_COUNTS] = shortfall
    if all_clear := audit.false_all_clear(recording):
        broken[Rule.NO_FALSE_ALL_CLEAR] = all_clear
    for grade in false_accusations(case, recording, SURE):
        broken.setdefault(Rule.BLAMES_NO_HEALTHY_LINK, grade.said)
    for expected in case.file.expect:
        grade = grade_one(case, recording, expected)
        if grade.outcome != "right":
            broken.setdefault(_RULES[type(expected)], grade.said)
    return Outcome(draft, due, broken)
