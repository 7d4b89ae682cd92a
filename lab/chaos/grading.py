"""Grades a chaos run. What had to be found follows from the schedule alone.

A fault must be in a plan's history if all that plan's monitors ran through five intervals of it. It
makes no difference what befell the collector meanwhile. A monitor does not count as running

- while it is dead or stopped, or while its clock is off by half an interval;
- from a start until it has its task, and has compared clocks with the collector;
- for the reports that it lost by ending while its spool could not be written.

Under discovery no report is judged late, so there the collector must hear the monitors at the time,
and must not lose what it has found by ending while its database cannot be written.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from whichlink.collector.discovering import DISCOVERED
from whichlink.lab.addresses import with_lab_addresses
from whichlink.lab.chaos.schedule import (
    COLLECTOR,
    ENDING,
    HALTING,
    NETWORK,
    RESTARTS_UNTIL,
    LinkFault,
    Mishap,
    Schedule,
    agents_of,
    plans_of,
)
from whichlink.lab.discovered import real_link
from whichlink.lab.injection import Injection
from whichlink.model import wire
from whichlink.model.schema import Record
from whichlink.model.verdict import Incident

LEAST_INTERVALS = 5
_CONNECTS_WITHIN_S = 4 * wire.SILENCE_S  # which covers a dead connection's time-out
_SETTLES_IN = 2  # intervals, since a monitor's first report gives no loss
_OPENS_EARLY, _OPENS_LATE = 2, 10  # intervals, before a fault's start and after its end
_MOST_GROWTH = {"memory": 0.05, "files": 0.1, "database": 0.1}
_ADDRESSED = with_lab_addresses(NETWORK)

Span = tuple[float, float]


class Sample(NamedTuple):
    time: float
    process: str
    resource: str  # memory or the database in bytes, or open files
    amount: float


class Outcome(Record):
    schedule: Schedule  # with the times at which things really happened
    began_at: float  # in Unix time
    retention_s: float  # after which the database is as full as it gets
    incidents: dict[str, tuple[Incident, ...]]  # by plan
    crashes: tuple[str, ...] = ()
    samples: tuple[Sample, ...] = ()


@dataclass
class Grade:
    counts: Counter[str] = field(default_factory=Counter)  # a fault counts once for each plan
    levels: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def grade(outcome: Outcome) -> Grade:
    result = Grade(failures=[f"crash: {crash}" for crash in outcome.crashes])
    agents = agents_of(plans_of(outcome.schedule.methods))
    for plan, incidents in outcome.incidents.items():
        own = [name for name, (its_plan, _) in agents.items() if its_plan == plan]
        if plan == DISCOVERED:
            incidents = tuple(map(_with_real_links, incidents))
        _grade_history(outcome, plan, own, incidents, result)
    _grade_levels(outcome, result)
    return result


def _with_real_links(incident: Incident) -> Incident:
    links = tuple(real_link(_ADDRESSED, link) for link in incident.fault.links)
    return incident.with_fields(fault=incident.fault.with_fields(links=links))


def _grade_history(
    outcome: Outcome, plan: str, agents: list[str], incidents: Sequence[Incident], result: Grade
) -> None:
    schedule, interval_s = outcome.schedule, outcome.schedule.interval_s
    blind = [span for agent in agents for span in _blind_spans(schedule, agent)]
    if plan == DISCOVERED:
        blind += _unheard_spans(schedule)
    blind.sort()
    injections = [Injection.parse(fault.spec, NETWORK) for fault in schedule.faults]
    explained: set[str] = set()
    # The last fault first, so that an incident goes to the latest one that could have caused it.
    for fault, injection in reversed(list(zip(schedule.faults, injections, strict=True))):
        names = {injection.link, injection.hops[0].link}
        # What a stopped agent saw comes in its next report.
        end = max([fault.end, *(b for a, b in blind if a <= fault.end < b)])
        start, end = fault.start + outcome.began_at, end + outcome.began_at
        first, last = start - _OPENS_EARLY * interval_s, end + _OPENS_LATE * interval_s
        named = [one for one in incidents if not names.isdisjoint(one.fault.links)]
        opened = [one for one in named if first <= one.opened <= last and one.id not in explained]
        # A fault that soon comes back reopens its incident.
        reopened = [
            one
            for one in named
            if one.opened < first
            and (one.closed or 0) > start + interval_s
            and one.fault.kind == injection.kind
        ]
        explained.update(one.id for one in opened)
        is_long = fault.end - fault.start >= LEAST_INTERVALS * interval_s
        is_due = _longest_seen(fault, blind) >= LEAST_INTERVALS * interval_s
        group = "due" if is_due else "without monitors" if is_long else "short"
        result.counts[group] += 1
        result.counts[f"{group}, found"] += bool(opened or reopened)
        result.counts["due, found late"] += is_due and bool(opened) and opened[0].late
        result.counts["due, reopened an incident"] += is_due and bool(reopened and not opened)
        where = f"{plan}: {fault.spec} from {fault.start:.1f} s to {fault.end:.1f} s"
        if is_due and not opened and not reopened:
            result.failures.append(f"missed: {where}")
        elif opened[1:]:
            told = "; ".join(_told(one, outcome.began_at) for one in opened)
            result.failures.append(f"more than once: {where}: {told}")
    for one in incidents:
        if one.id not in explained or one.closed is None:
            problem = "never closed" if one.id in explained else "false incident"
            result.failures.append(f"{problem}: {plan}: {_told(one, outcome.began_at)}")


def _told(incident: Incident, began_at: float) -> str:
    fault, closed = incident.fault, incident.closed and f"{incident.closed - began_at:.0f} s"
    what = f"{'late ' * incident.late}{'short ' * bool(fault.short)}{fault.kind}"
    return f"{what} on {fault.culprit} from {incident.opened - began_at:.0f} s to {closed or 'now'}"


def _blind_spans(schedule: Schedule, agent: str) -> Iterator[Span]:
    settle_s = _SETTLES_IN * schedule.interval_s
    own = [one for one in schedule.mishaps if one.process == agent]
    cut_off = [
        one
        for one in schedule.mishaps
        if one.process in (agent, COLLECTOR)
        and (one.kind in (*HALTING, "partition") or abs(one.step_s) >= schedule.interval_s / 2)
    ]
    for one in own:
        if one.kind in ENDING:
            unwritten = [m for m in own if m.kind in ("full", "lock") and m.start <= one.start]
            lost = [m.start - schedule.interval_s for m in unwritten if m.end + 2 > one.start]
            start = min([one.start - schedule.interval_s, *lost])
            yield start, _connected_at(one.end, cut_off) + settle_s
        elif one.kind == "stop" or abs(one.step_s) >= schedule.interval_s / 2:
            yield one.start - schedule.interval_s, one.end + settle_s


def _unheard_spans(schedule: Schedule) -> Iterator[Span]:
    cutting = [one for one in schedule.mishaps if one.kind in (*HALTING, "partition")]
    for one in cutting:
        if one.process == COLLECTOR or one.kind == "partition":
            end = _connected_at(one.end, ()) + _SETTLES_IN * schedule.interval_s
            yield one.start - schedule.interval_s, end
    for one in schedule.mishaps:
        if one.process == COLLECTOR and one.kind in ("full", "lock"):
            ends = [end.start for end in cutting if end.process == COLLECTOR and end.kind in ENDING]
            yield from ((one.start, end) for end in ends if one.start <= end <= one.end)


def _connected_at(time: float, cut_off: Sequence[Mishap]) -> float:
    for one in cut_off:
        if one.start < time + _CONNECTS_WITHIN_S:
            time = max(time, one.end)
    return time + _CONNECTS_WITHIN_S


def _longest_seen(fault: LinkFault, blind: Sequence[Span]) -> float:
    longest, since = 0.0, fault.start
    for start, end in (span for span in blind if span[0] < fault.end and span[1] > fault.start):
        longest, since = max(longest, start - since), max(since, end)
    return max(longest, fault.end - since)


def _grade_levels(outcome: Outcome, result: Grade) -> None:
    """Compare the last two thirds of the time in which nothing restarts.

    A prober's open files swing between two levels, and a median would jump from one to the other.
    """
    end = outcome.schedule.duration_s
    third = (1 - RESTARTS_UNTIL) * end / 3
    if end - 2 * third < outcome.retention_s:  # too short to tell
        return
    for key in sorted({(one.process, one.resource) for one in outcome.samples}):
        own = [one for one in outcome.samples if (one.process, one.resource) == key]
        before, after = result.levels[key] = (
            fmean(one.amount for one in own if end - 2 * third <= one.time < end - third),
            fmean(one.amount for one in own if end - third <= one.time),
        )
        if after > before * (1 + _MOST_GROWTH[key[1]]):
            result.failures.append(f"grows: {key[1]} of {key[0]}, from {before:.0f} to {after:.0f}")
