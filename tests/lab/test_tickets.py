"""A ticket's times and figures, against what was injected."""

import re

import pytest

from tests.lab.scenario_files import probing, written
from whichlink.lab.scenarios.case import load_case
from whichlink.lab.scenarios.running import run_in_lab
from whichlink.lab.scenarios.simulating import run_in_simulator
from whichlink.model.story import story_of
from whichlink.model.verdict import Incident

METHODS = {
    "ttl": (probing(), "r2->r3"),
    "end-to-end": ({"method": "end-to-end"}, "m->n"),
    "passive": ({"traffic": [{"kind": "udp", "rate": 150}]}, "m->n"),
}
FAULTS = {  # each with its end, and the share that it loses
    "loss": ({"kind": "loss", "share": "20%", "for": "7.3s"}, 9.7, 0.2),
    "down": ({"kind": "down", "for": "5.3s"}, 7.7, 1),
    "flap": ({"kind": "down", "for": "0.6s"}, 18.0, 2.4 / 15.6),
}
BEGINS = 2.4


def assert_true_ticket(method, fault, run, folder):
    keys, link = METHODS[method]
    event, end, share = FAULTS[fault]
    starts = [BEGINS + 5 * number for number in range(4 if fault == "flap" else 1)]
    events = [{"at": f"{start}s", "link": link, **event} for start in starts]
    duration = f"{round(end) + 6}s"
    recording = run(load_case(written(folder, events=events, duration=duration, **keys)))
    time, verdict = recording.verdicts[-1]
    zero = (verdict["interval"] + 1) * verdict["interval_s"] - time
    (incident,) = map(Incident.model_validate, recording.incidents)
    found = incident.fault
    assert (found.began - zero, found.last_seen - zero) == pytest.approx((BEGINS, end), abs=1)
    assert found.packets_lost / found.packets_sent == pytest.approx(share, rel=0.25)
    ticket = " ".join(story_of(found, incident.opened, incident.closed).text.split())
    assert len(re.findall(r"% of packets", ticket)) == (fault != "down")
    assert "under 0.1%" not in ticket
    if fault == "flap":
        assert [one - zero for one, _ in found.outage_times] == pytest.approx(starts, abs=0.3)
        assert ticket.startswith("Flapping of")
        assert len(re.findall(r"UTC, for 0\.[5-7] s", ticket)) == 4


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("method", METHODS)
def test_simulated(method, fault, tmp_path):
    assert_true_ticket(method, fault, run_in_simulator, tmp_path)


@pytest.mark.lab
@pytest.mark.parametrize(
    ("method", "fault"),
    [
        pytest.param(
            method, fault, marks=() if (method, fault) == ("ttl", "loss") else pytest.mark.slow
        )
        for method in METHODS
        for fault in FAULTS
    ],
)
def test_on_real_packets(method, fault, tmp_path):
    assert_true_ticket(method, fault, run_in_lab, tmp_path)
