import json
import statistics
import subprocess
import sys

import numpy as np
import pytest

from tests.commands import invoke, whichlink
from tests.networks import network
from whichlink.collector.evidence.observed.table import read_observations
from whichlink.model import InputError
from whichlink.planner import make_plan

PLAN = make_plan(network("a-b b-c c-d"), "ttl", installed=["a"])
TABLE = """interval,measurement,sent,lost,delay_ms
1,m1,10000,0,2.0
1,m2,10000,1,4.1
1,m3,10000,1,6.0
2,m1,10000,0,2.1
2,m2,10000,205,4.0
2,m3,10000,190,26.5
3,m1,10000,0,2.0
3,m2,,,
3,m3,10000,10000,
"""


@pytest.fixture
def files(tmp_path):
    PLAN.save(tmp_path / "plan.json")
    (tmp_path / "seen.csv").write_text(TABLE)
    return tmp_path / "plan.json", tmp_path / "seen.csv"


@pytest.mark.parametrize("localizer", ["statistical", "boolean"])
def test_each_interval_is_judged_alone(files, localizer):
    output = whichlink("locate", *files, "--json", "--localizer", localizer).stdout
    lines = [json.loads(line) for line in output.splitlines()]
    assert {
        line["interval"]: [(f["kind"], *f["links"]) for f in line["faults"]] for line in lines
    } == {
        1: [],
        2: [("loss", "b--c"), ("delay", "c--d")],
        3: [("down", "b--c", "c--d")],
    }
    assert lines[1]["faults"][0]["loss"] == pytest.approx(0.02, abs=0.001)


def test_the_text_gives_the_evidence_and_a_links_own_threshold_counts(files):
    output = whichlink("locate", *files, "--link-threshold", "c--b:loss=5%").stdout
    assert "1: no fault\n2: c--d adds 20.5 ms of delay" in output
    assert "to tell them apart: reports on a > b > c" in output


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "seen.csv").write_text(text, encoding)
    intervals = read_observations(tmp_path / "seen.csv", PLAN).intervals
    return [
        (label, r.measurement.id, r.sent, r.lost, r.delay_ms)
        for label, readings in intervals.items()
        for r in readings
    ]


def test_a_spreadsheets_table_is_read_alike(tmp_path):
    text = (
        "Probe results\r\n\r\nPath;Interval;Received;Packets sent;Delay (ms);Note\r\n"
        'a > b;10;1 198;1.200;2,5;x\r\n"a->b->c";9,0;50;50;n/a;\r\n'
    )
    assert read(tmp_path, text, "utf-16") == [(9, "m2", 50, 0, None), (10, "m1", 1200, 2, 2.5)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,m11,5,0", r"seen.csv:2: unknown measurement 'm11'; did you mean 'm1'"),
        ("1,m1,5,6", "6 lost of 5 sent"),
        ("1,m1,5,-1", "lost: expected a count of packets, got '-1'"),
        ("1,m1,5,0.5", "expected a count"),
        ("1,m1,inf,0", "sent: expected a number"),
        ("1,m1,5,", "give both sent and lost"),
        (",m1,5,0", "the interval is missing"),
        ("1,m1,5,0\n1,m1,5,0", "seen.csv:3: m1 is in interval 1 twice"),
        ("", "no rows"),
        ("1,a > > b,5,0", "has a node without a name"),
        ("1,a > a,5,0", "'a' twice in a row"),
        ("1,x > a--b,5,0", "would name two different things"),
    ],
)
def test_bad_rows_are_refused_with_their_line(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"interval,measurement,sent,lost\n{rows}\n")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("measurement,sent,lost", "expected a header"),
        ("interval,path,sent,lost,delay (s)", "milli"),
    ],
)
def test_a_header_that_could_be_misread_is_refused(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, header)


def located(tmp_path, rows, *options):
    (tmp_path / "own.csv").write_text("\n".join(["interval,route,sent,lost,delay_ms", *rows]))
    return invoke("locate", *options, tmp_path / "own.csv")


def faults_by_interval(output):
    lines = map(json.loads, output.splitlines())
    return [[(fault["kind"], *fault["links"]) for fault in line["faults"]] for line in lines]


def test_without_a_plan_the_routes_are_the_network_and_links_are_directed(tmp_path):
    rows = ["1,x > y > z,9000,200", "1,w->y->z,9000,170", "1,x > y,9000,0", "1,z > y > x,9000,0"]
    assert faults_by_interval(located(tmp_path, rows, "--json")) == [[("loss", "y->z")]]


def test_a_route_that_the_plan_lacks_is_evidence_too(files, tmp_path, caplog):
    rows = ["1,m3,9000,200", "1,d > c > b,9000,0", "2,m1,9000,0", "2,a > b > new,9000,200"]
    output = located(tmp_path, rows, files[0], "--json")
    assert faults_by_interval(output) == [[("loss", "a--b")], [("loss", "b--new")]]
    assert "links that the plan lacks, such as b--new" in caplog.text


def test_spellings_of_a_route_are_one_measurement(tmp_path):
    rows = ["1,x>y,9,0", "2,x  -> y,9,1", "2,y > x,9,2"]
    assert read(tmp_path, "\n".join(["interval,route,sent,lost", *rows])) == [
        (1, "x > y", 9, 0, None),
        (2, "x > y", 9, 1, None),
        (2, "y > x", 9, 2, None),
    ]
    with pytest.raises(InputError, match="csv:5: x > y is in interval 1 twice"):
        read(tmp_path, "\n".join(["interval,route,sent,lost", *rows, "1,x > y,9,0"]))


def test_a_group_is_told_apart_by_a_route_of_another_interval(tmp_path):
    output = located(tmp_path, ["1,x > y > z,9000,200", "2,w > y > z,9000,0"])
    assert "to tell them apart: reports on w > y > z" in output


def test_a_baseline_is_the_median_of_the_low_delays(tmp_path):
    usual = np.random.default_rng(1).uniform(20, 22, 11).tolist()
    rows = [f"{n},m1,9,0,{ms}" for n, ms in enumerate([*usual, 50, 51])]
    rows += ["0,m2,9,0,7", "0,m3,9,0,7", "1,m3,9,0,8"]
    (tmp_path / "seen.csv").write_text("\n".join(["interval,id,sent,lost,delay_ms", *rows]))
    (observations := read_observations(tmp_path / "seen.csv", PLAN)).compare_delays(5)
    low, middle, high = statistics.quantiles(usual)
    assert [(r.added_delay_ms, r.delay_noise_ms) for r in observations.intervals[0]] == [
        pytest.approx((usual[0] - middle, (high - low) / 1.349)),
        (None, 0),
        (-0.5, 0),
    ]


def test_it_loads_no_library_that_it_does_not_need():
    def loaded_by(modules):
        code = f"import sys, {modules}; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())

    unneeded = {"networkx", "yaml", "zmq", "scipy.linalg"} & loaded_by("whichlink.cli.locate")
    assert not unneeded or unneeded <= loaded_by("scipy.sparse, scipy.special")  # in older SciPy


def test_dates_are_put_in_order(tmp_path):
    rows = [f"2026-01-0{day}T10:00,a > b,9,0" for day in (2, 3, 1)]
    assert [line[9] for line in located(tmp_path, rows).splitlines()] == ["1", "2", "3"]


def rows_of_an_incident():
    lost = [0] * 5 + [50] + [0] * 15 + [50] * 4 + [None] * 5 + [0] * 5
    return [
        f"{n},a > b,{'' if k is None else 1000},{'' if k is None else k}"
        for n, k in enumerate(lost)
    ]


def test_the_peak_is_the_share_that_was_lost(tmp_path):
    text = located(tmp_path, rows_of_an_incident(), "--over-time", "--interval", "60")
    assert "31: closed after 540 s: loss on a->b, at its peak 5.00%" in text


def test_over_time_the_faults_are_the_open_incidents(tmp_path):
    rows = rows_of_an_incident()
    found = faults_by_interval(located(tmp_path, rows, "--over-time", "--json"))
    # One bad interval is not confirmed, and intervals without numbers end nothing.
    assert [n for n, faults in enumerate(found) if faults] == list(range(22, 31))
    text = located(tmp_path, rows, "--over-time", "--interval", "60")
    assert "31: closed after 540 s: loss on a->b, at its peak" in text
    assert text.endswith(
        "Incidents: 1, of which 0 are still open. One was open in 9 of 35 intervals.\n"
    )


@pytest.mark.parametrize(("options", "last"), [((), 44), (("--accept-delay-after", "20m"), 34)])
def test_over_time_a_steady_step_in_delay_alerts_and_is_then_accepted(tmp_path, options, last):
    rows = [f"{n},a > b,1,0,{80 + 20 * (n >= 30) + n % 3 / 10}" for n in range(80)]
    output = located(tmp_path, rows, "--over-time", "--interval", "240", "--json", *options)
    in_alarm = [n for n, faults in enumerate(faults_by_interval(output)) if faults]
    assert (in_alarm[0], in_alarm[-1]) == (31, pytest.approx(last, abs=1))
    [ended] = [one for line in output.splitlines() for one in json.loads(line).get("ended", ())]
    assert ended["fault"]["level_shift"]
    assert ended["fault"]["delay_ms"] == pytest.approx(20, abs=0.5)
