"""`locate` on the reports of mtr, WinMTR and trippy."""

import json
import random
import re
from pathlib import Path

import pytest

from tests.commands import invoke
from whichlink.collector.targets.reports.onset import onset_probabilities
from whichlink.collector.targets.reports.reading import Report, ReportedHop, read_reports

SAMPLES = Path(__file__).parents[3] / "shared/data/topologies/routers/mtr"
# The second router limits its answers, the third is silent, and the loss begins at the fifth.
HOPS = [("10.0.0.1", 0), ("10.0.0.2", 140), (None, 200), ("10.0.0.4", 0), ("10.0.0.5", 24)]
HOPS += [("10.0.0.6", 18), ("10.0.0.7", 22)]
ROWS = [(ttl, host or "???", lost, lost / 2) for ttl, (host, lost) in enumerate(HOPS, 1)]
TRIPPY = "Hop", "IPs", "Addrs", "Loss%", "Snt", "Recv", "Last", "Avg", "Best", "Wrst", "StdDev"


def trippy_cells():
    return [(t, h, h, f"{loss:.1f}", 200, 200 - lost, 1, 1, 1, 2, 0.1) for t, h, lost, loss in ROWS]


def joined(rows, separator, edge=""):
    return "\n".join(edge + separator.join(map(str, row)) + edge[::-1] for row in rows)


def mtr_text(row="{:3}.|-- {:25}"):
    lines = [
        row.format(t, h) + f"{loss:5.1f}%   200  1.0  1.0  1.0  2.0  0.1" for t, h, _, loss in ROWS
    ]
    lines.insert(2, "    |  `|-- 10.0.9.2")
    lines.insert(5, "        10.0.9.4")
    return "\n".join(["HOST: me   Loss%   Snt   Last   Avg  Best  Wrst StDev", *lines])


FORMATS = {
    "mtr": mtr_text(),
    "mtr with AS numbers": mtr_text("{:3}. AS???    {:25}"),
    "mtr in an e-mail": "Hello,\n> " + mtr_text().replace("\n", "\r\n> "),
    "mtr with remarks": re.sub(r"(.*11\.0%.*)", r"**\1** <<< 1 here", mtr_text()) + "\n1. Mend it",
    "mtr without its heading": mtr_text().partition("\n")[2],
    "mtr in colour": mtr_text().replace("Loss%", "\x1b[1mLoss%\x1b[0m"),
    "mtr's JSON": json.dumps(
        {
            "report": {
                "hubs": [{"count": t, "host": h, "Loss%": x, "Snt": 200} for t, h, _, x in ROWS]
            }
        },
        indent=1,
    ),
    "mtr's CSV": "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,Avg,Best,Wrst,StDev,\n"
    + joined(
        [("MTR.0.95", 1, "OK", "app", t, h, x, 200, n, 1, 1, 1, 2, 0) for t, h, n, x in ROWS], ","
    ),
    "WinMTR": "|   WinMTR statistics   |\n"
    + "\n".join(
        f"| {h} - {x:4.0f} | 200 | {200 - n} | 1 | 1 | 2 | 1 | <<" for _, h, n, x in ROWS
    ).replace("???", "No response from host"),
    "trippy's table": joined([TRIPPY, *trippy_cells(), ("", "10.0.9.7", *[""] * 9)], " ┆ ", "│ "),
    "trippy's Markdown": joined([TRIPPY, ["---"] * 11, *trippy_cells()], " | ", "| "),
    "trippy's CSV": joined(
        [("Target", "TargetIp", *TRIPPY), *(("a", "b", *r) for r in trippy_cells())], ","
    ),
    "trippy's JSON": json.dumps(
        {
            "hops": [
                {"ttl": t, "hosts": [{"ip": h}] * (n < 200), "loss_pct": f"{x:.2f}", "sent": 200}
                for t, h, n, x in ROWS
            ]
        }
    ),
}


def written(folder, text, name="report.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_onset_and_the_router_that_only_limits(name, encoding, tmp_path):
    file = written(tmp_path, FORMATS[name], encoding=encoding)
    (report,) = read_reports(file, None)
    assert [(hop.host, hop.lost) for hop in report.hops] == HOPS
    said = invoke("locate", file)
    assert "The loss begins between 10.0.0.4 and 10.0.0.5" in said
    assert "later hops lose less: 10.0.0.2." in said


def report_of(*hops):
    rows = (f"{t}.|-- {host} {10 * lost}.0% 10" for t, (host, lost) in enumerate(hops, 1))
    return "\n".join(["HOST: me Loss% Snt", *rows, ""])


def test_ten_probes_prove_little_and_the_answer_says_so(tmp_path):
    clean = invoke("locate", written(tmp_path, report_of(("a", 0), ("b", 1), ("c", 0))))
    assert "could miss up to 30.0%" in clean
    assert "too few probes to tell a limit from chance: b" in clean
    lossy = invoke("locate", written(tmp_path, report_of(("a", 0), ("b", 0), ("c", 2), ("d", 2))))
    assert "most probably begins between b and c" in lossy
    assert "cannot rule out that it begins between a and b" in lossy
    cut = invoke("locate", written(tmp_path, report_of(("a", 0), ("???", 10))))
    assert "nothing answers after a" in cut


def test_several_reports_narrow_the_place_down(tmp_path):
    lossy = written(tmp_path, report_of(("a", 0), ("b", 0), ("c", 2), ("d", 2)) * 2, "1")
    clean = written(tmp_path, report_of(("a", 0), ("b", 0), ("e", 0)), "2")
    *each, together = map(json.loads, invoke("locate", lossy, clean, "--json").splitlines())
    assert [len(one["loss_begins"]) > 1 for one in each] == [True, True, False]
    assert [(one["start"], one["end"]) for one in together["loss_begins"]] == [("b", "c")]


def test_the_probabilities_hold_on_drawn_reports():
    rng = random.Random(1)
    claimed = right = 0
    for _ in range(300):
        onset, loss, sent = rng.randrange(8), rng.choice([0.03, 0.1, 0.3]), rng.choice([10, 100])
        hops = []
        for place in range(8):
            own = rng.random() * (place < 7 and rng.random() < 0.3) * 0.9
            share = 1 - (1 - own) * (1 - loss * (place >= onset))
            lost = min(sent - 1, sum(rng.random() < share for _ in range(sent)))
            hops.append(ReportedHop(place + 1, str(place), sent, lost))
        chances = onset_probabilities([Report("", tuple(hops))])
        if best := max(chances, key=chances.get):
            claimed += chances[best]
            right += best.end == str(onset)
    assert right > 120
    assert right == pytest.approx(claimed, rel=0.15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("HOST: me Loss% Snt\n", "no hops"),
        ("HOST: me Loss% Snt\n1.|-- a 150% 10\n", "report.txt:2: loss must be"),
        ("HOST: me Loss% Snt Last\n1.|-- a 0.0%", "report.txt:2: a hop needs"),
        ('{"report": {"hubs": [{"Loss%": 0', "no whole JSON"),
        ('{"hops": [{"Loss%": 0, "Snt": 0.5, "count": 1}]}', "sent must be a count"),
        ("WinMTR statistics\n| a - 5 | 20 | 19 |", "report.txt:2: this hop of WinMTR lacks"),
        ('{"report": {"hubs": 3, "Loss%": 0}}', "expected a list"),
    ],
)
def test_a_broken_report_is_refused_with_its_cause(text, cause, tmp_path):
    assert cause in invoke("locate", written(tmp_path, text), status=2)


def test_a_hosts_name_cannot_steer_the_terminal(tmp_path):
    said = invoke("locate", written(tmp_path, report_of(("a\x1b[2Jb\x1b]0;c\x07", 0))))
    assert "the last hop, ab?" in said
    assert said.replace("\n", "").isprintable()


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the real reports are absent")
def test_real_reports_are_read():
    lines = invoke("locate", *sorted(SAMPLES.glob("mtr_*")), "--json").splitlines()
    found = list(map(json.loads, lines[:-1]))
    assert [(one["reached"], one["loss_begins"]) for one in found] == [(True, [])] * 4
