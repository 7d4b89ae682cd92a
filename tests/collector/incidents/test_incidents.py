import pytest
from hypothesis import given
from hypothesis import strategies as st

from whichlink.collector.incidents.tracker import Checks, IncidentTracker
from whichlink.model.verdict import Fault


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
        ("ab ab bc bc cd cd", "- ab ab ab ab abcd"),  # it never moves; cd is another incident
    ],
)
def test_findings_become_faults(findings, expected):
    incidents, seen = IncidentTracker(), []
    for links in findings.split():
        fault = Fault(links=tuple(links), kind="loss", confidence=0.99)
        incidents.update([] if links == "-" else [fault], Checks())
        seen.append("".join(sorted(link for f in incidents.open for link in f.links)) or "-")
    assert seen == expected.split()


@given(st.lists(st.lists(st.sets(st.sampled_from("abcde"), min_size=1), max_size=2), max_size=30))
def test_an_incidents_subject_only_ever_narrows(intervals):
    tracker, subjects = IncidentTracker(), {}
    for number, groups in enumerate(intervals):
        checks = Checks()
        checks.start = number
        tracker.update(
            [Fault(links=sorted(g), kind="loss", confidence=0.99) for g in groups], checks
        )
        assert len({fault.incident for fault in tracker.open}) == len(tracker.open)
        for fault in tracker.open:
            assert set(fault.links) <= subjects.get(fault.incident, set(fault.links))
            subjects[fault.incident] = set(fault.links)


def test_a_group_that_comes_back_and_then_narrows_leaves_its_first_fault_to_the_group():
    tracker, history = IncidentTracker(), {}
    for number, links in enumerate(["ab"] * 2 + ["-"] * 3 + ["ab"] * 2 + ["b"] * 2 + ["-"] * 10):
        checks = Checks()
        checks.start, checks.end, checks.packets = number, number + 1, lambda *_, **__: (100, 10)
        findings = [Fault(links=tuple(links), kind="loss", confidence=0.99)] * (links != "-")
        history |= {one.id: one for one in tracker.update(findings, checks)}
    assert [(i.fault.links, i.opened, i.fault.packets_lost) for i in history.values()] == [
        (("a", "b"), 1, 10),
        (("b",), 6, 30),
    ]
    assert next(iter(history.values())).closed == 3


@pytest.mark.parametrize(("gap", "expected"), [(3, [("b", 1)]), (30, [("ab", 1), ("b", 32)])])
def test_so_does_a_group_that_narrows_after_a_long_time_without_evidence(gap, expected):
    tracker, history = IncidentTracker(), []
    for number, links in ((0, "ab"), (1, "ab"), (2 + gap, "b"), (3 + gap, "b")):
        checks = Checks()
        checks.start, checks.end, checks.packets = number, number + 1, lambda *_, **__: (100, 10)
        findings = [Fault(links=tuple(links), kind="loss", confidence=0.99)]
        history += [one.fault for one in tracker.update(findings, checks)]
    assert [("".join(one.links), one.since) for one in (*history, *tracker.open)] == expected


def test_a_leap_of_the_collectors_clock_that_is_taken_back_is_no_break():
    tracker, history = IncidentTracker(), []
    for number, links in ((0, "ab"), (1, "ab"), (50, ""), (3, "b"), (4, "b")):
        checks = Checks()
        checks.start, checks.end, checks.recovery = number, number + 1, lambda _: "no evidence"
        findings = [Fault(links=tuple(links), kind="delay", confidence=0.99)] * bool(links)
        history += tracker.update(findings, checks)
    assert (history, [(one.links, one.since) for one in tracker.open]) == ([], [(("b",), 1)])


def test_and_one_that_was_only_held_open_after_it_had_flapped():
    tracker, history = IncidentTracker(), []
    seen = ["ab"] * 2 + ["-"] * 12 + ["ab"] * 2 + ["-"] * 15 + ["b"] * 2
    for number, links in enumerate(seen):
        checks = Checks()
        checks.start, checks.end, checks.packets = number, number + 1, lambda *_, **__: (100, 10)
        findings = [Fault(links=tuple(links), kind="loss", confidence=0.99)] * (links != "-")
        history += tracker.update(findings, checks)
    assert (history[-1].fault.links, history[-1].closed) == (("a", "b"), 16)
    assert [(one.links, one.since) for one in tracker.open] == [(("b",), 31)]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ({"last_seen": 28}, [("b", 1)]),
        ({"last_seen": 5}, [("ab", 1), ("b", 31)]),
        ({"last_seen": 28, "flaps": 1}, [("ab", 1), ("b", 28)]),
        ({}, [("ab", 1), ("b", 31)]),  # as the first release stored it
    ],
)
def test_a_restart_hides_no_break(stored, expected):
    group = Fault(links=("a", "b"), kind="delay", confidence=0.99, incident="1", since=1, **stored)
    tracker, history = IncidentTracker([group]), []
    for number in (31, 32):
        checks = Checks()
        checks.start, checks.end = number, number + 1
        findings = [Fault(links=("b",), kind="delay", confidence=0.99)]
        history += [one.fault for one in tracker.update(findings, checks)]
    assert [("".join(one.links), one.since) for one in (*history, *tracker.open)] == expected


def outage(start, links="a"):
    figures = {"since": start, "outage_s": 1.5, "packets_sent": 30, "packets_lost": 30}
    return Fault(links=tuple(links), kind="down", confidence=0.99, **figures)


def test_the_third_outage_opens_the_one_incident_and_narrows_it_and_calm_closes_it():
    tracker, records = IncidentTracker(), []
    for start, links in ((100, "ab"), (105, "a"), (105.5, "a"), (110, "ab")):  # one is told twice
        assert tracker.open == ()
        for _ in range(3):
            tracker.update([], Checks())
        records.append(tracker.add_outage(outage(start, links)))
    assert [(r.opened, r.closed, r.fault.short) for r in records[:2]] == [
        (100, 101.5, True),
        (100, 106.5, True),
    ]
    [fault] = tracker.open
    assert (fault.incident, fault.links, fault.flapping) == (records[0].id, ("a",), True)
    assert (fault.outages, fault.outage_s, fault.packets_lost, fault.short) == (3, 4.5, 90, None)
    [closed] = [one for _ in range(20) for one in tracker.update([], Checks())]
    assert (closed.id, closed.fault.flapping, tracker.open) == (fault.incident, True, ())


def played(*steps, kind="down"):
    """Each step is an outage, or the links found in an interval and the packets lost in it."""
    tracker, history = IncidentTracker(), {}
    for number, step in enumerate(steps):
        links, lost = ("", 0) if isinstance(step, Fault) else step
        checks = Checks()
        checks.start, checks.end = number, number + 1
        checks.packets = lambda *_, lost=lost, **__: (100, lost)
        findings = [Fault(links=tuple(links), kind=kind, confidence=0.99)] * bool(links)
        ended = tracker.update(findings, checks)
        ended += [tracker.add_outage(step)] if isinstance(step, Fault) else []
        history |= {one.id: one.fault for one in ended}
    return ["".join(fault.links) for fault in (*history.values(), *tracker.open)]


GROUP, LINK, CALM = [("ab", 9)] * 2, [("b", 9)] * 2, [("", 0)] * 4


def test_an_outage_does_not_narrow_a_group_that_was_over_before_it():
    assert played(*GROUP, *CALM, outage(4, "b")) == ["ab", "b"]
    assert played(*GROUP, *CALM, *LINK, *CALM, outage(6, "b")) == ["ab", "b"]


def test_nor_does_it_make_a_group_forget_that_it_has_closed():
    assert played(*GROUP, *CALM, outage(0.5, "ab"), *GROUP, *LINK) == ["ab", "b"]


def test_a_finding_of_loss_without_a_lost_packet_bridges_no_break():
    assert played(*GROUP, *[("ab", 0)] * 12, *LINK, kind="loss") == ["ab", "b"]
    assert played(*GROUP, *[("ab", 1)] * 12, *LINK, kind="loss") == ["b"]


def test_an_old_group_does_not_swallow_the_fault_of_another_that_shares_a_link():
    assert played(*GROUP, *[("ab", 0)] * 12, *[("ac", 9)] * 3, kind="loss") == ["ab", "ac"]


def test_a_flapping_link_takes_over_the_loss_that_its_outages_looked_like():
    tracker, loss = IncidentTracker(), Fault(links=("a", "b"), kind="loss", confidence=0.99)
    for start in (0, 5, 10):
        tracker.update([loss], Checks())
        tracker.add_outage(outage(start + 1))
    [closed] = tracker.update([loss], Checks())
    assert (closed.fault.kind, [fault.kind for fault in tracker.open]) == ("loss", ["down"])
