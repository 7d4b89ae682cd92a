"""The parts of a fault that are seen late, and at the time, make one incident."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.collector.incidents.sightings import Watching, clear, found, outage
from whichlink.collector.incidents.late import add_late
from whichlink.collector.incidents.sighting import Subject


def seen(links, start, end, kind="loss", **more):
    return [found(time, links, kind, **more) for time in range(start, end)]


def ruled_out(links, start, kind="loss"):
    return [clear(time, Subject(kind, tuple(links))) for time in (start, start + 1)]


def watched(live, late=(), until=100):
    """The live verdicts have no evidence before their first sighting."""
    watching = Watching()
    for time in range(until):
        watching.step(time, *(one for one in live if one.start == time))
    shown = [one.id for one in watching.history()]
    for _ in range(2):  # as when the collector is killed before it has marked them as judged
        stored = [one for one in watching.records.values() if not one.is_open]
        add_late(watching.tracker, [replace(one, is_late=True) for one in late], stored)
        watching.history()
    known = {name for one in watching.records.values() for name in (one.id, *one.aliases)}
    assert known.issuperset(shown)
    return watching


def history(*arguments, **options):
    records = watched(*arguments, **options).history()
    return [
        ("".join(one.fault.links), one.fault.kind, one.fault.began, one.fault.last_seen, one.late)
        for one in records
    ]


HEAVY, SLIGHT = {"loss": 0.3}, {"loss": 0.01}


@pytest.mark.parametrize(
    ("live", "late", "expected"),
    [
        pytest.param(
            seen("a", 22, 30), seen("a", 10, 20), [("a", "loss", 10, 30, False)], id="two halves"
        ),
        pytest.param(
            seen("bc", 26, 30),
            seen("ab", 10, 20),
            [("bc", "loss", 10, 30, False)],
            id="two views with a few blind intervals between them",
        ),
        pytest.param(
            [],
            seen("ab", 18, 22) + seen("a", 10, 20),
            [("a", "loss", 10, 22, True)],
            id="a late glimpse does not widen what is known",
        ),
        pytest.param(
            seen("ab", 10, 14),
            seen("a", 10, 30),
            [("a", "loss", 10, 30, False)],
            id="late reports narrow a group",
        ),
        pytest.param(
            seen("ab", 31, 33),
            seen("b", 24, 31, "down"),
            [("b", "down", 24, 31, False)],
            id="brief loss is the end of an outage",
        ),
        pytest.param(
            seen("ab", 31, 50),
            seen("b", 24, 31, "down") + ruled_out("b", 31, "down"),
            [("b", "down", 24, 31, True), ("ab", "loss", 31, 50, False)],
            id="lasting loss is not",
        ),
        pytest.param(
            seen("a", 10, 15) + seen("ab", 20, 25) + seen("a", 40, 50),
            [],
            [("a", "loss", 10, 50, False), ("ab", "loss", 20, 25, False)],
            id="a group in a link's pause is another fault",
        ),
        pytest.param(
            [outage(11, 9, "ab", 0.5, 9), *seen("a", 11, 30, **HEAVY)],
            [],
            [("a", "loss", 11, 30, False)],
            id="heavy loss makes runs",
        ),
        pytest.param(
            [outage(21, 19, "a", 1, 9), *seen("a", 11, 30, **SLIGHT)],
            [],
            [("a", "loss", 11, 30, False), ("a", "down", 19, 20, False)],
            id="slight loss does not",
        ),
        pytest.param(
            [outage(16, 12, "b", 2, 180), *seen("ab", 14, 16, **HEAVY)],
            [],
            [("b", "down", 12, 14, False)],
            id="an outage that another route took for loss",
        ),
        pytest.param(
            seen("b", 13, 16, **HEAVY),
            [outage(16, 12, "b", 2, 180)],
            [("b", "down", 12, 14, False)],
            id="the same, seen late",
        ),
        pytest.param(
            [outage(14, 12, "a", 0.1, 180), *seen("a", 10, 15, **HEAVY)],
            [],
            [("a", "loss", 10, 15, False), ("a", "down", 12, 12.1, False)],
            id="an outage too brief to account for the loss",
        ),
    ],
)
def test_one_fault_is_one_incident(live, late, expected):
    assert history(live, late) == expected


@pytest.mark.parametrize(
    ("first", "second", "healthy", "count"),
    [
        ("a", "a", "", 1),
        ("a", "a", "bc", 1),
        ("a", "ab", "", 1),
        ("a", "a", "a", 2),
        ("ab", "a", "", 2),
    ],
)
def test_only_evidence_or_a_narrowing_parts_a_late_fault_from_its_sequel(
    first, second, healthy, count
):
    between = ruled_out(healthy, 22) if healthy else []
    assert len(history(seen(second, 60, 70), seen(first, 10, 20) + between)) == count


def test_a_group_joins_no_two_parts_that_share_no_link():
    found = history(seen("ab", 10, 30), seen("c", 20, 25) + seen("ac", 25, 28))
    assert [links for links, *_ in found] == ["ab", "c"]


def test_late_reports_raise_no_alert_and_leave_a_firing_one_its_id():
    assert watched([], seen("a", 90, 100)).open() == []
    assert watched(seen("a", 80, 90), seen("a", 90, 100)).open() == []
    [before] = watched(seen("a", 95, 100)).open()
    [after] = watched(seen("a", 95, 100), seen("a", 80, 95)).open()
    assert (after.incident, after.began, after.packets_lost) == (before.incident, 80, 200)


def test_the_id_of_an_alert_leads_to_the_incident_that_took_its_place():
    watching = watched(seen("ab", 10, 12) + seen("a", 25, 30), seen("a", 10, 27))
    [incident] = watching.records.values()
    assert (incident.subject.links, len(incident.aliases)) == (("a",), 1)


@given(st.lists(st.booleans(), min_size=20, max_size=20))
def test_the_history_is_the_same_whichever_intervals_come_late(are_late):
    whole = seen("a", 10, 30)
    live = [one for one, is_late in zip(whole, are_late, strict=True) if not is_late]
    [incident] = watched(live, whole + ruled_out("a", 30)).history()
    assert (incident.fault.began, incident.opened, incident.closed) == (10, 11, 31)
    assert (incident.fault.packets_lost, incident.fault.flaps) == (200, 0)


def test_an_outage_is_not_cut_where_another_sighting_begins_within_it():
    odd = replace(outage(5, began=4.2, is_late=True), start=5.4, end=6.4)
    tracker = Watching().tracker
    add_late(tracker, [odd, *seen("a", 6, 9, is_late=True)], ())
    assert sum(one.status.outages for one in tracker.incidents) <= 1
    assert "loss" in {one.subject.kind for one in tracker.incidents}


def test_two_links_that_prove_to_be_one_keep_one_incident_with_both_ids():
    watching = Watching()
    for time in range(3):
        watching.step(time, found(time, "a"), found(time, "b"))
    first, second = (one.id for one in watching.tracker.open)
    watching.tracker.merge_links({"b": "a"})
    assert [(one.id, one.aliases) for one in watching.tracker.open] == [(first, (second,))]
