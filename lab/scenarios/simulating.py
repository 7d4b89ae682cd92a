"""Plays a case in the simulator."""

from whichlink.lab.scenarios.case import Case
from whichlink.lab.scenarios.grading import Recording


def beyond_the_simulator(case: Case) -> list[str]:
    return sorted({event.kind for event in case.script.events})


def run_in_simulator(case: Case) -> Recording:
    raise NotImplementedError
