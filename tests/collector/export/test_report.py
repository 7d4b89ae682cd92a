"""The availability report, by the command and the page, over a simulated collector."""

import csv
import io
import json
from contextlib import closing

import pytest
from playwright.sync_api import expect

from tests.collector.backbone import LABELS, backbone, operator_of, simulated
from tests.collector.month import NOVEMBER, TIMES, Month
from tests.collector.simulated import run
from whichlink.collector.incidents.spans import Spans
from whichlink.collector.storage.store import Retention, Store
from whichlink.collector.topology.state import PlanUpdate
from whichlink.model.verdict import Span
from whichlink.planner import make_plan

FORMULA = '=HYPERLINK("http://x.example","<b>é</b>")'


def rows_of(operator, *flags, key="link"):
    return {row[key]: row for row in json.loads(operator.ask("report", "--json", *flags))}


def errors_in_intervals(method, seconds, interval_s, most_calm, seed, folder):
    """Return the number of events, and for each time by how much the worst link's is off."""
    with closing(Store(folder / "db")) as store:
        month = Month(method, store, interval_s, seed)
        month.play(seconds, most_calm)
        with operator_of(month.simulator, folder) as operator:
            rows = rows_of(operator, "--month", "2026-11")
    for row in rows.values():
        assert sum(row[key] for key in ("up_s", *TIMES)) == pytest.approx(seconds, abs=1)
    injected = month.injected.items()
    errors = {k: max(abs(rows[link][k] - own[k]) for link, own in injected) for k in TIMES}
    return month.events, {key: round(error_s / interval_s, 1) for key, error_s in errors.items()}


@pytest.mark.timeout(3600)
@pytest.mark.parametrize(
    ("method", "hours", "interval_s", "most_calm", "seed"),
    [
        ("end-to-end", 3.5, 30, 30, 1),
        pytest.param("end-to-end", 30 * 24, 120, 400, 2027, marks=pytest.mark.slow),
        pytest.param("passive", 12, 10, 100, 2027, marks=pytest.mark.slow),
    ],
)
def test_each_time_is_within_an_interval_for_each_event(
    method, hours, interval_s, most_calm, seed, tmp_path
):
    events, errors = errors_in_intervals(
        method, hours * 3600, interval_s, most_calm, seed, tmp_path
    )
    print(f"{method}: {events} events; the worst link's errors, in intervals: {errors}")
    assert events >= 8
    assert max(errors.values()) <= events


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """In 1,000 s, C-17 is down for 100, and C-18 is cut in a window of 200."""
    folder = tmp_path_factory.mktemp("day")
    labels = LABELS | {"ams--mil": {"circuit": FORMULA, "provider": "-Borealis"}}
    with closing(Store(folder / "db")) as store:
        simulator = simulated(net=backbone(labels), store=store, start=NOVEMBER - 80)
        with operator_of(simulator, folder) as operator:
            run(simulator, 10)
            simulator.inject(["ams--fra:down"])
            run(simulator, 10)
            simulator.heal()
            run(simulator, 20)
            operator.maintenance("add", "C-18", "--for", "200s")
            simulator.inject(["fra--mil:down"])
            run(simulator, 15)
            simulator.heal()
            run(simulator, 45)
            yield operator


def test_a_row_has_the_times_the_loss_and_the_incidents_and_nothing_of_a_window(day):
    rows = rows_of(day)
    down, planned = rows["ams--fra"], rows["fra--mil"]
    assert down["down_s"] == pytest.approx(100, abs=2)
    assert (down["availability"], down["loss"]) == pytest.approx((0.9, 0.1), abs=0.02)
    assert (down["incidents"], down["labels"]["circuit"]) == (1, "C-17")
    assert down["round_trip_ms"] > 0
    figures = ("maintenance_s", "up_s", "availability", "loss", "incidents")
    assert [planned[key] for key in figures] == [200, 800, 1, 0, 0]


def test_by_a_label_the_times_of_its_links_add_up(day):
    rows = rows_of(day, "--by", "provider", key="provider")
    assert list(rows) == ["-Borealis", "Acme", "Borealis", ""]
    assert rows["Acme"]["availability"] == pytest.approx(1 - 100 / 1800, abs=0.002)
    assert rows["Acme"]["links"] == ["ams--fra", "fra--mil"]
    assert list(rows_of(day, "--only", "provider=acme")) == ["ams--fra", "fra--mil"]


def test_a_time_that_was_never_measured_is_unknown_and_has_no_availability(day):
    row = rows_of(day, "--month", "2026-09")["ams--fra"]
    assert (row["unknown_s"], row["availability"], row["loss"]) == (30 * 86400, None, None)
    row = rows_of(day, "--since", "5m")["ams--fra"]
    assert (row["up_s"], row["end"] - row["start"]) == (300, 300)


def test_the_table_and_the_spreadsheet_keep_labels_as_text(day):
    table = day.ask("report")
    assert "from 2026-11-01 00:00:00 to 2026-11-01 00:16:40 UTC (simulated)" in table
    assert "0:03:20" in next(line for line in table.splitlines() if "C-18" in line)
    rows = {row["link"]: row for row in csv.DictReader(io.StringIO(day.ask("report", "--csv")))}
    assert rows["ams--mil"]["circuit"] == f"'{FORMULA}"
    assert float(rows["fra--mil"]["maintenance_s"]) == 200
    assert '"\'-Borealis"' in day.ask("report", "--csv", "--by", "provider")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--month 2026-13", "expected a month such as 2026-11"),
        ("--month 2026-12", "has not begun"),
        ("--month 2026-11 --since 1d", "not both"),
        ("--csv --json", "not both"),
        ("--by provder", "did you mean 'provider'?"),
        ("--by loss", "a column of the report has that name"),
        ("--only C-71", "unknown link or label"),
    ],
)
def test_bad_input_is_named(day, flags, said):
    assert said in day.ask("report", *flags.split(), status=2)


@pytest.mark.needs("chromium")
def test_the_page_lists_the_incidents_and_prints_without_its_controls(day, page):
    page.goto(day.url)
    page.get_by_role("link", name="Report").click()
    expect(page.get_by_role("cell", name=FORMULA)).to_be_visible()
    page.get_by_label("Only").fill("Acme")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_role("cell", name=FORMULA)).to_have_count(0)
    expect(page.get_by_role("row").filter(has_text="2026-11-01 00:01:4")).to_contain_text("down")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 1000, "height": 700})  # A4, across
    expect(page.get_by_role("button", name="Show")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") <= 1000


def test_a_circuit_that_has_been_removed_keeps_its_row_and_its_labels(tmp_path):
    with closing(Store(tmp_path / "db")) as store:
        simulator = simulated(store=store, start=NOVEMBER)
        net = simulator.collector.plan.network
        smaller = make_plan(net.with_fields(links=net.links[1:]), "end-to-end")
        simulator.collector.follow(PlanUpdate(simulator.now(), smaller), simulator.now(), False)
        simulator.service.tick(simulator.now() + 19)
        with operator_of(simulator, tmp_path) as operator:
            row = rows_of(operator, "--only", "C-17")["ams--fra"]
    assert row["up_s"] == pytest.approx(80, abs=10)


def test_a_time_whose_incidents_are_no_longer_kept_is_unknown(tmp_path):
    with closing(Store(tmp_path / "db", Retention(incidents_s=200))) as store:
        simulator = simulated(store=store, start=NOVEMBER)
        simulator.inject(["ams--fra:down"])
        run(simulator, 10)
        simulator.heal()
        run(simulator, 42)
        with operator_of(simulator, tmp_path) as operator:
            row = rows_of(operator)["ams--fra"]
    assert (row["up_s"], row["unknown_s"]) == (200, 400)


@pytest.mark.parametrize("method", ["end-to-end", "passive"])
def test_loss_that_comes_minutes_after_an_outage_does_not_begin_with_that(method, tmp_path):
    simulator = simulated(method, start=NOVEMBER, interval_s=2)
    for spec in ("ams->fra:down", "ams->fra:loss=10%"):
        simulator.inject([spec])
        run(simulator, 8)
        simulator.heal()
        run(simulator, 25)
    with operator_of(simulator, tmp_path) as operator:
        row = rows_of(operator)["ams--fra"]
    assert (row["down_s"], row["degraded_s"]) == pytest.approx((16, 16), abs=2)


def test_an_incident_without_evidence_is_neither_up_nor_degraded(tmp_path):
    simulator = simulated(start=NOVEMBER - 80)
    simulator.inject(["rom->nap:loss=10%"])
    run(simulator, 6)
    simulator._events.idle = {"nap"}
    run(simulator, 10)
    with operator_of(simulator, tmp_path) as operator:
        row = rows_of(operator)["rom--nap"]
    assert (row["up_s"], row["degraded_s"], row["unknown_s"]) == pytest.approx((0, 60, 100), abs=10)


AFTER_A_TRIAL = pytest.mark.xfail(
    reason="a router's slowed probes show too little of the loss", strict=True
)


@pytest.mark.parametrize(
    "method", ["end-to-end", pytest.param("ttl", marks=AFTER_A_TRIAL), "passive"]
)
def test_an_outage_in_the_midst_of_loss_leaves_no_symptom_unexplained(method, tmp_path):
    simulator = simulated(method, start=NOVEMBER - 16, interval_s=2)
    verdicts = run(simulator, 5)
    for effect in ("loss=5%", "down", "loss=5%"):
        simulator.inject([f"ams--fra:{effect}"])
        verdicts = run(simulator, 10)
        simulator.heal()
    assert all(one.incident for one in verdicts[-1].symptoms)
    run(simulator, 15)
    with operator_of(simulator, tmp_path) as operator:
        row = rows_of(operator)["ams--fra"]
    assert [row[key] for key in ("up_s", "degraded_s", "down_s")] == pytest.approx(
        [40, 40, 20], abs=4
    )
    assert row["incidents"] == 2


def test_a_planned_cut_is_no_loss_of_the_link_beside_it(tmp_path):
    simulator = simulated(net=backbone().with_edges(["ams", "fra", "mil", "nap"]), start=NOVEMBER)
    with operator_of(simulator, tmp_path) as operator:
        operator.maintenance("add", "C-20", "--for=200s")
        simulator.inject(["mil--rom:down"])
        run(simulator, 15)
        simulator.heal()
        run(simulator, 10)
        assert rows_of(operator, "--only", "nap--rom")["rom--nap"]["loss"] == 0


def test_an_outage_whose_counts_are_gone_does_not_stand_against_the_little_that_is_known(tmp_path):
    simulator = simulated(start=NOVEMBER, interval_s=300)
    simulator.inject(["ams--fra:down"])
    run(simulator, 6)
    simulator.heal()
    run(simulator, 30)
    with operator_of(simulator, tmp_path) as operator:
        row = rows_of(operator)["ams--fra"]
    assert (row["availability"], row["up_s"]) == (1, 3600)


def test_a_past_month_keeps_the_provider_that_a_link_had_then(tmp_path):
    with closing(Store(tmp_path / "db")) as store:
        simulator = simulated(store=store, start=NOVEMBER - 100)
        run(simulator, 5)
        plan = simulator.collector.plan
        links = [k.with_fields(labels={"provider": "New", "tier": "1"}) for k in plan.network.links]
        relabelled = plan.with_fields(network=plan.network.with_fields(links=links))
        simulator.collector.follow(PlanUpdate(simulator.now(), relabelled), simulator.now(), False)
        run(simulator, 5)
        with operator_of(simulator, tmp_path) as operator:
            october = rows_of(operator, "--month", "2026-10")["ams--fra"]
            assert october["labels"] == {"circuit": "C-17", "provider": "Acme", "tier": "1"}
            assert rows_of(operator)["ams--fra"]["labels"]["provider"] == "New"


def test_a_link_that_flaps_for_long_keeps_the_sum_of_its_outages(tmp_path):
    simulator = simulated(start=NOVEMBER)
    for _ in range(40):
        simulator.inject(["ams--fra:down"])
        run(simulator, 3)
        simulator.heal()
        run(simulator, 3)
    with operator_of(simulator, tmp_path) as operator:
        row = rows_of(operator)["ams--fra"]
    assert (row["down_s"], row["incidents"]) == (pytest.approx(1200, abs=20), 1)


def test_very_many_spans_are_joined_without_a_change_to_their_seconds():
    spans = Spans()
    for number in range(500):
        spans.add_closed(Span.whole(10 * number, 10 * number + 2))
    assert len(spans.kept) < 500
    assert sum(span.seconds for span in spans.kept) == 1000
