"""How the parts of a fault, seen late or at the time, are joined in the history."""

from itertools import permutations

import pytest

from whichlink.collector.storage.incident_rows import IncidentRow
from whichlink.collector.storage.link_history import Point
from whichlink.collector.storage.store import Retention, Store
from whichlink.model.verdict import Fault, LinkStatus, Verdict

RUN, SENT = {"short": True, "outages": 1, "packets_lost": 9}, {"packets_sent": 2000}
OUTAGE = {"short": True, "outages": 1, "packets_lost": 180, "outage_s": 2}


def verdict(interval, healthy=""):
    states = {k: LinkStatus(state="healthy" if k in healthy else "unknown") for k in "abc"}
    empty = {"watched": 0, "learning": 0, "violations": (), "faults": (), "agents": {}}
    return Verdict(interval=interval, interval_s=1, mode="detecting", links=states, **empty)


def row(name, links, opened, seen, kind="loss", is_open=False, **more):
    fault = Fault(links=tuple(links), kind=kind, confidence=1, incident=name, **more)
    return IncidentRow("plan", name, opened, seen, is_open, "late" in name, fault.model_dump_json())


def stored(rows, verdicts=()):
    store = Store(None, Retention(incidents_s=100))
    store.add_verdict("plan", verdict(0))
    store.add_late("plan", [Point.of("plan", one) for one in verdicts], rows, {})
    return store


def history(store):
    found = store.incidents("plan", 10)
    assert all(one.id == one.fault.incident for one in found)
    return sorted((i.id, "".join(i.fault.links), i.fault.kind, i.opened, i.closed) for i in found)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        pytest.param(
            [row("late", "a", 10, 20), row("live", "a", 22, 30)],
            [("live", "a", "loss", 10, 30)],
            id="two halves",
        ),
        pytest.param(
            [row("late", "ab", 10, 20), row("live", "bc", 26, 30)],
            [("live", "bc", "loss", 10, 30)],
            id="two views with a few blind intervals between them",
        ),
        pytest.param(
            [row("late", "ab", 18, 22), row("late too", "a", 10, 20)],
            [("late too", "a", "loss", 10, 22)],
            id="a late glimpse does not widen what is known",
        ),
        pytest.param(
            [row("late", "a", 10, 30), row("live", "ab", 10, 14)],
            [("live", "a", "loss", 10, 30)],
            id="late reports narrow a group",
        ),
        pytest.param(
            [row("late", "a", 10, 20), row("live", "ab", 10, 50)],
            [("live", "ab", "loss", 10, 50)],
            id="but not one that outlasts them",
        ),
        pytest.param(
            [row("late", "a", 10, 20), row("live", "ab", 21, 22, is_open=True)],
            [("late", "a", "loss", 10, 20), ("live", "ab", "loss", 21, None)],
            id="an open group may yet be another link",
        ),
        pytest.param(
            [row("late", "b", 24, 31, "down"), row("live", "ab", 31, 33)],
            [("live", "b", "down", 24, 33)],
            id="brief loss is the end of an outage",
        ),
        pytest.param(
            [row("late", "b", 24, 31, "down"), row("live", "ab", 31, 50)],
            [("late", "b", "down", 24, 31), ("live", "ab", "loss", 31, 50)],
            id="lasting loss is not",
        ),
        pytest.param(
            [row("live", "a", 10, 50, flaps=1), row("other", "ab", 20, 25)],
            [("live", "a", "loss", 10, 50), ("other", "ab", "loss", 20, 25)],
            id="a group in a link's pause is another fault",
        ),
        pytest.param(
            [row("run", "ab", 9, 9.5, "down", **RUN), row("live", "a", 11, 30, loss=0.3, **SENT)],
            [("live", "a", "loss", 9, 30)],
            id="heavy loss makes runs",
        ),
        pytest.param(
            [row("run", "a", 19, 20, "down", **RUN), row("live", "a", 11, 30, loss=0.01, **SENT)],
            [("live", "a", "loss", 11, 30), ("run", "a", "down", 19, 20)],
            id="slight loss does not",
        ),
        pytest.param(
            [
                row("run", "b", 12, 14, "down", **OUTAGE),
                row("live", "ab", 14, 16, loss=0.3, **SENT),
            ],
            [("run", "b", "down", 12, 16)],
            id="an outage that another route took for loss",
        ),
        pytest.param(
            [
                row("late", "b", 12, 14, "down", **OUTAGE),
                row("live", "b", 13, 16, loss=0.3, **SENT),
            ],
            [("live", "b", "down", 12, 16)],
            id="the same, seen late",
        ),
        pytest.param(
            [
                row("run", "a", 12, 12.1, "down", **OUTAGE | {"outage_s": 0.1}),
                row("live", "a", 10, 15, loss=0.3, **SENT),
            ],
            [("live", "a", "loss", 10, 15), ("run", "a", "down", 12, 12.1)],
            id="an outage too brief to account for the loss",
        ),
        pytest.param(
            [row("late", "a", 10, 20, profile="voice"), row("live", "a", 15, 30)],
            [("late", "a", "loss", 10, 20), ("live", "a", "loss", 15, 30)],
            id="profiles stay apart",
        ),
    ],
)
def test_the_history_is_the_same_in_whichever_order_the_parts_come(rows, expected):
    for order in permutations(rows):
        assert history(stored(order)) == expected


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
    between = [verdict(interval, healthy) for interval in (30, 31)]
    for order in permutations([row("late", first, 10, 20), row("live", second, 60, 70)]):
        assert len(history(stored(order, between))) == count


def test_a_group_joins_no_two_parts_that_share_no_link():
    rows = row("live", "ab", 10, 30), row("late", "c", 20, 25), row("late too", "ac", 25, 28)
    assert [links for _, links, *_ in history(stored(rows))] == ["c", "ab"]


def test_the_id_of_an_alert_leads_to_the_incident_that_took_its_place():
    group, link, late = (
        row("group", "ab", 10, 12),
        row("link", "a", 25, 30),
        row("late", "a", 10, 27),
    )
    for order in ((group, link, late), (link, late, group), (late, link, group)):
        store = stored(order)
        assert history(store) == [("link", "a", "loss", 10, 30)]
        store.prune(50, 1)
        assert store.incidents("plan", 1, "group") == store.incidents("plan", 1, "link")
