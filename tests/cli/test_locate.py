import json

import pytest

from tests.commands import whichlink
from tests.networks import network
from whichlink.collector.evidence.observations import read_observations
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
    assert "to tell them apart: reports on m2 (a > b > c)" in output


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "seen.csv").write_text(text, encoding)
    intervals = read_observations(tmp_path / "seen.csv", PLAN, 5)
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
