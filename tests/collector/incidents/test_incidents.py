from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.collector.incidents.sightings import Watching, found, outage
from whichlink.collector.incidents.incident import MOST_SIGHTINGS, LoggedIncident
from whichlink.collector.incidents.records import from_record
from whichlink.model.verdict import Fault, Incident


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ("a - a -", "- - - -"),  # never twice in a row
        ("a - a - a", "- - - - a"),  # but thrice
        ("b a a", "- - a"),  # a wrong link at the onset
        ("a a - a - - -", "- a a a a - -"),  # one gap does not close it
        ("ab a a", "- ab a"),  # a link is cleared only twice over
        ("ab ac", "- abc"),
        ("a a ab ab", "- a a a"),  # weaker evidence does not widen it
        ("ab ab bc bc cd cd", "- ab ab ab ab cd"),  # it never moves; cd is another incident
    ],
)
def test_findings_become_faults(findings, expected):
    watching, seen = Watching(), []
    for time, links in enumerate(findings.split()):
        watching.step(time, *[found(time, links)] * (links != "-"))
        seen.append("".join(sorted(link for f in watching.open() for link in f.links)) or "-")
    assert seen == expected.split()


def test_a_group_that_splits_narrows_to_its_own_part_and_leaves_the_other_a_new_incident():
    watching = Watching()
    for time, step in enumerate(["abc", "abc", "cd", "cd", *["cd ab"] * 4]):
        watching.step(time, *(found(time, links) for links in step.split()))
    assert sorted("".join(sorted(fault.links)) for fault in watching.open()) == ["ab", "cd"]


def test_an_incident_passes_through_the_named_states():
    watching, states = Watching(), []
    for time, step in enumerate("xx--xx------"):
        watching.step(time, *[found(time, "a")] * (step == "x"))
        states.append(watching.tracker.incidents[0].state)
    assert "".join(state[0] for state in states) == "pffrrffhhhhr"


GROUPS = st.lists(st.sets(st.sampled_from("abcde"), min_size=1), max_size=2)


@given(st.lists(GROUPS, max_size=30))
def test_an_incidents_subject_only_ever_narrows(intervals):
    watching, subjects = Watching(), {}
    for time, groups in enumerate(intervals):
        watching.step(time, *(found(time, sorted(group)) for group in groups))
        assert len({one.id for one in watching.tracker.open}) == len(watching.tracker.open)
        for fault in watching.open():
            assert set(fault.links) <= subjects.get(fault.incident, set(fault.links))
            subjects[fault.incident] = set(fault.links)


@given(st.lists(st.sampled_from(["a", "a", "-"]), min_size=100, max_size=300))
def test_a_long_log_stays_short_and_keeps_its_totals_also_in_the_database(steps):
    watching = Watching().play(["a", "a", *steps])
    first, *_ = history = watching.history()
    assert (first.opened, first.fault.began) == (1, 0)
    assert sum(one.fault.packets_lost for one in history) <= 10 * (2 + steps.count("a"))
    for incident in watching.records.values():
        assert len(incident.log) <= MOST_SIGHTINGS
        assert vars(LoggedIncident.from_json(incident.to_json()).status) == vars(incident.status)


def test_a_fault_that_comes_back_for_days_is_one_incident_with_all_its_packets():
    [incident] = Watching().play(["a", "a", "-", "-", "-"] * 500).history()
    assert (incident.opened, incident.fault.packets_lost, incident.closed) == (1, 10_000, None)


def test_it_began_before_it_opened_and_was_last_seen_before_it_closed():
    [incident] = Watching().play("-a-a-aa---").history()
    fault = incident.fault
    assert (fault.began, incident.opened, fault.last_seen, incident.closed) == (1, 5, 7, 8)
    assert (fault.state, fault.end_reason) == ("resolved", "repaired")


def test_a_group_that_comes_back_and_then_narrows_leaves_its_first_fault_to_the_group():
    history = (
        Watching().play(["ab"] * 2 + ["-"] * 3 + ["ab"] * 2 + ["b"] * 2 + ["-"] * 10).history()
    )
    assert [(i.fault.links, i.opened, i.fault.packets_lost) for i in history] == [
        (("a", "b"), 1, 20),
        (("b",), 6, 40),
    ]
    assert history[0].closed == 3


@pytest.mark.parametrize(("gap", "expected"), [(3, [("b", 1)]), (30, [("ab", 1), ("b", 33)])])
def test_so_does_a_group_that_narrows_after_a_long_time_without_evidence(gap, expected):
    watching = Watching()
    for time, links in ((0, "ab"), (1, "ab"), (2 + gap, "b"), (3 + gap, "b")):
        watching.step(time, found(time, links))
    assert watching.brief() == expected


def test_a_leap_of_the_collectors_clock_that_is_taken_back_is_no_break():
    watching = Watching().play(["ab", "ab"], "delay")
    watching.tracker.forget_old(50)
    for time in (3, 4):
        watching.step(time, found(time, "b", "delay"))
    assert watching.brief() == [("b", 1)]


def test_and_one_that_was_only_held_open_after_it_had_flapped():
    watching = Watching().play(["ab"] * 2 + ["-"] * 12 + ["ab"] * 2 + ["-"] * 15 + ["b"] * 2)
    assert [(i.fault.links, i.fault.began, i.closed) for i in watching.history()] == [
        (("a", "b"), 0, 16),
        (("b",), 31, None),
    ]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ({"last_seen": 28}, [("b", 1)]),
        ({"last_seen": 5}, [("ab", 1), ("b", 32)]),
        ({"last_seen": 28, "flaps": 1}, [("ab", 1), ("b", 32)]),
        ({}, [("ab", 1), ("b", 32)]),  # as the first release stored it
    ],
)
def test_a_restart_hides_no_break(stored, expected):
    group = Fault(links=("a", "b"), kind="delay", confidence=0.99, incident="1", since=1, **stored)
    watching = Watching([from_record(Incident(id="1", opened=1, fault=group), 1)])
    for time in (31, 32):
        watching.step(time, found(time, "b", "delay"))
    assert watching.brief() == expected


def test_the_third_outage_opens_the_one_incident_and_narrows_it_and_calm_closes_it():
    watching, records = Watching(), []
    for time, start, links in ((103, 100, "ab"), (108, 105, "a"), (109, 105.5, "a")):  # told twice
        watching.step(time, outage(time, start, links))
        records += watching.history()
    assert [(r.opened, r.closed, r.fault.short) for r in records[:2]] == [
        (100, 101.5, True),
        (100, 106.5, True),
    ]
    watching.step(113, outage(113, 110, "ab"))
    [fault] = watching.open()
    assert (fault.incident, fault.links, fault.flapping) == (records[0].id, ("a",), True)
    assert (fault.outages, fault.outage_s, fault.packets_lost, fault.short) == (3, 4.5, 90, None)
    for time in range(114, 134):
        watching.step(time)
    [closed] = watching.history()
    assert (closed.id, closed.fault.flapping, watching.open()) == (fault.incident, True, [])


def played(*steps, kind="down"):
    """Each step is an outage, or the links found in an interval and the packets lost in it."""
    watching = Watching()
    for time, step in enumerate(steps):
        if isinstance(step, tuple):
            watching.step(time, *[found(time, step[0], kind, step[1])] * bool(step[0]))
        else:
            watching.step(time, replace(step, start=time, end=time + 1))
    return [links for links, _ in watching.brief()]


GROUP, LINK, CALM = [("ab", 9)] * 2, [("b", 9)] * 2, [("", 0)] * 4


def test_an_outage_does_not_narrow_a_group_that_was_over_before_it():
    assert played(*GROUP, *CALM, outage(0, 4, "b")) == ["ab", "b"]
    assert played(*GROUP, *CALM, *LINK, *CALM, outage(0, 6, "b")) == ["ab", "b"]


def test_nor_does_it_make_a_group_forget_that_it_has_closed():
    assert played(*GROUP, *CALM, outage(0, 0.5, "ab"), *GROUP, *LINK) == ["ab", "b"]


def test_a_finding_of_loss_without_a_lost_packet_bridges_no_break():
    assert played(*GROUP, *[("ab", 0)] * 12, *LINK, kind="loss") == ["ab", "b"]
    assert played(*GROUP, *[("ab", 1)] * 12, *LINK, kind="loss") == ["b"]


def test_an_old_group_does_not_swallow_the_fault_of_another_that_shares_a_link():
    assert played(*GROUP, *[("ab", 0)] * 12, *[("ac", 9)] * 3, kind="loss") == ["ab", "ac"]


def test_a_flapping_link_takes_over_the_loss_that_its_outages_looked_like():
    watching = Watching()
    for time in range(14):
        watching.step(time, found(time, "ab"), *[outage(time, time - 2)] * (time % 5 == 2))
    assert [fault.kind for fault in watching.open()] == ["down"]
    assert [one.fault.kind for one in watching.history()] == ["down", "loss"]
