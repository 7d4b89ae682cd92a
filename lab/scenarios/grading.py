"""Compares what whichlink said with a scenario's answer.

- It is *wrong* if it said something false: it blamed a link that the answer does not blame, called
  a bad link healthy, or ended a fault that had not ended.
- It is *silent* if it said nothing false, but left out something that the answer asks for.
- It is *right* otherwise.

Verdicts and incidents are read as the API gives them, so an answer may ask for a key that the
collector does not have yet.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from whichlink.lab.scenarios import answers
from whichlink.lab.scenarios.case import Case

Data = dict[str, Any]
Outcome = Literal["wrong", "silent", "right"]
OUTCOMES: tuple[Outcome, ...] = ("wrong", "silent", "right")  # the worst first

_LINKS_SHOWN = 3


@dataclass(frozen=True)
class Recording:
    verdicts: list[tuple[float, Data]]  # each with the time at which its interval ended
    incidents: list[Data]  # the history at the end


@dataclass(frozen=True)
class Grade:
    outcome: Outcome
    said: str


def grade(case: Case, recording: Recording) -> Grade:
    """Return the worst grade, preferring among equals one that speaks of a fault."""
    expectations = sorted(case.file.expect, key=lambda one: not isinstance(one, answers.Accusation))
    grades = [
        *false_accusations(case, recording),
        *(grade_one(case, recording, expected) for expected in expectations),
    ]
    return min(grades, key=lambda one: OUTCOMES.index(one.outcome))


def changes(recording: Recording) -> list[str]:
    """A line for each verdict whose faults or states are new, and for each incident."""
    lines, before = [], None
    for time, verdict in recording.verdicts:
        states = _states_text(set(verdict["links"]), verdict)
        subjects = [(fault["links"], fault["kind"]) for fault in verdict["faults"]]
        if before != (before := (subjects, states)):
            lines.append(
                f"{time:4g} s  " + "; ".join([*map(_fault_text, verdict["faults"]), states])
            )
    return lines + [_incident_text(incident) for incident in recording.incidents]


def false_accusations(
    case: Case, recording: Recording, least_confidence: float = 0
) -> Iterator[Grade]:
    accusations = [one for one in case.file.expect if isinstance(one, answers.Accusation)]
    bad = _links(case, (*case.file.may_blame, *(k for one in accusations for k in one.links)))
    seen = [
        (f"at {time:g} s", f) for time, verdict in recording.verdicts for f in verdict["faults"]
    ]
    seen += [("in the history", incident["fault"]) for incident in recording.incidents]
    for when, fault in seen:
        if bad.isdisjoint(fault["links"]) and fault["confidence"] >= least_confidence:
            yield Grade("wrong", f"{when}, {_fault_text(fault)}")


def grade_one(case: Case, recording: Recording, expected: answers.Expectation) -> Grade:
    links = _links(case, expected.links)
    if isinstance(expected, answers.PastIncident):
        return _grade_history(expected, links, recording.incidents)
    if isinstance(expected, answers.Quiet):
        return _grade_quiet(expected.quiet, recording)
    assert isinstance(expected, answers.Timed)
    by = case.file.duration if expected.by is None else expected.by
    verdicts = [
        (time, verdict, _holds(expected, links, verdict))
        for time, verdict in recording.verdicts
        if expected.after < time <= (expected.until or by)
    ]
    first = next(((time, verdict) for time, verdict, holds in verdicts if holds), None)
    decisive = [one for one in verdicts if one[0] >= by] if expected.until else verdicts[-1:]
    if not decisive:
        return Grade("silent", f"no verdict by {by:g} s")
    lapse = next(((time, verdict) for time, verdict, holds in decisive if not holds), None)
    if first and not (expected.until and lapse):
        return Grade("right", f"at {first[0]:g} s, {_account(expected, links, first[1])}")
    assert lapse
    time, verdict = lapse
    said = f"at {time:g} s, {_account(expected, links, verdict)}"
    states = {verdict["links"][link]["state"] for link in links}
    if isinstance(expected, answers.OpenFault):
        if first and first[0] < time and not _faults_on(links, verdict):
            return Grade("wrong", f"{said}; the fault was open at {first[0]:g} s, and has closed")
        return Grade("wrong" if "healthy" in states else "silent", said)
    is_false = states - {"unknown"}
    if isinstance(expected, answers.Healthy):
        is_false -= {"healthy"}
    return Grade("wrong" if is_false else "silent", said)


def _grade_quiet(key: str, recording: Recording) -> Grade:
    for time, verdict in recording.verdicts:
        if verdict.get(key):
            return Grade("wrong", f"at {time:g} s, the verdict has {key}")
    return Grade("right", f"no verdict has {key}")


def _grade_history(expected: answers.PastIncident, links: set[str], history: list[Data]) -> Grade:
    related = [one for one in history if not links.isdisjoint(one["fault"]["links"])]
    if not related:
        return Grade("silent", f"the history has no incident of {_listed(links)}")
    if expected.count not in (None, len(related)):
        outcome: Outcome = "wrong" if len(related) > (expected.count or 0) else "silent"
        return Grade(outcome, f"the history has {len(related)} incidents of {_listed(links)}")
    fitting = [
        one
        for one in related
        if _fits(expected, links, one["fault"])
        and expected.short in (None, bool(one["fault"].get("short")))
        and expected.closed in (None, "closed" in one)
        and expected.end_reason in (None, one["fault"].get("end_reason"))
    ]
    return Grade("right" if fitting else "silent", _incident_text((fitting or related)[0]))


def _holds(expected: answers.Timed, links: set[str], verdict: Data) -> bool:
    statuses = [verdict["links"][link] for link in links]
    match expected:
        case answers.OpenFault():
            return any(_fits(expected, links, fault) for fault in verdict["faults"])
        case answers.Healthy():
            return all(status["state"] == "healthy" for status in statuses)
        case answers.Unknown():
            return all(
                status["state"] == "unknown" and expected.reason in (None, status.get("reason"))
                for status in statuses
            )
        case answers.Trouble():
            reasons = _troubles_of(expected.trouble, verdict)
            return expected.reason in reasons if expected.reason else bool(reasons)
    assert isinstance(expected, answers.Shows)
    return bool(verdict.get(expected.shows))


def _fits(expected: answers.Accusation, links: set[str], fault: Data) -> bool:
    return (
        links.issubset(fault["links"])
        and len(fault["links"]) <= (expected.among or len(links))
        and expected.kind in (None, *_kinds_of(fault))
        and expected.flapping in (None, bool(fault.get("flapping")))
        and expected.affects in (None, fault.get("affects"))
        and expected.confirmed in (None, "or_else" not in fault)
    )


def _kinds_of(fault: Data) -> tuple[str, ...]:
    """A full queue is one fault of two kinds."""
    return ("loss", "delay") if fault.get("loss") and fault.get("delay_ms") else (fault["kind"],)


def _account(expected: answers.Timed, links: set[str], verdict: Data) -> str:
    """What the verdict says of the things that the expectation is about."""
    if isinstance(expected, answers.Trouble):
        reasons = ", ".join(_troubles_of(expected.trouble, verdict)) or "none"
        return f"troubles of {expected.trouble}: {reasons}"
    if isinstance(expected, answers.Shows):
        return f"the verdict has {'' if verdict.get(expected.shows) else 'no '}{expected.shows}"
    if faults := _faults_on(links, verdict):
        return "; ".join(map(_fault_text, faults))
    return _states_text(links, verdict)


def _states_text(links: set[str], verdict: Data) -> str:
    groups: dict[str, set[str]] = {}
    for link in sorted(links):
        status = verdict["links"][link]
        reason = f" ({status['reason']})" if status.get("reason") else ""
        groups.setdefault(status["state"] + reason, set()).add(link)
    return "; ".join(f"{_listed(own)} {state}" for state, own in groups.items())


def _faults_on(links: set[str], verdict: Data) -> list[Data]:
    return [fault for fault in verdict["faults"] if not links.isdisjoint(fault["links"])]


def _troubles_of(agent: str, verdict: Data) -> list[str]:
    return [one["reason"] for one in verdict.get("troubles", ()) if one["agent"] == agent]


def _links(case: Case, names: tuple[str, ...]) -> set[str]:
    if names == (answers.ALL,):
        return set(case.plan.links) - set(case.plan.uncovered)
    return {link for name in names for link in case.plan.links_named(name)}


def _listed(links: set[str]) -> str:
    return ", ".join(sorted(links)) if len(links) <= _LINKS_SHOWN else f"{len(links)} links"


def _incident_text(incident: Data) -> str:
    state = "closed" if "closed" in incident else "open"
    if reason := incident["fault"].get("end_reason"):
        state += f" ({reason})"
    return f"in the history, {state}: {_fault_text(incident['fault'])}"


def _fault_text(fault: Data) -> str:
    subject = "one of " * bool(fault["links"][1:]) + _listed(set(fault["links"]))
    if fault["kind"] == "down":
        effect = "flaps" if fault.get("flapping") else "is down"
        effect = "was out briefly" if fault.get("short") else effect
    elif fault["kind"] == "loss":
        effect = f"loses {fault.get('loss', 0):.1%}"
    else:
        effect = f"adds {fault.get('delay_ms', 0):.0f} ms"
    effect += f", of {fault['affects']}" if "affects" in fault else ""
    effect += f", unconfirmed: {fault['or_else']}" if "or_else" in fault else ""
    return f"{subject} {effect} ({fault['confidence']:.1%} sure)"
