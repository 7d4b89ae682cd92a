"""Short outages and flapping, on simulated packets, for each method and for long intervals too."""

import json

import pytest

from tests.collector.simulated import run
from tests.commands import invoke
from tests.networks import network
from whichlink.collector.evidence.passive.counting.segment import Span
from whichlink.collector.evidence.passive.path import Path
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.model.outages import Gap

METHODS = ("passive", "ttl", "end-to-end", "source-routed")


def play(tmp_path, method, interval_s, duration_s, event, answer):
    scenario = {
        "format": 1,
        "title": "A link goes down for a moment",
        "method": method,
        "interval": f"{interval_s}s",
        "random": {"routers": 4, "edges": 3},
        "roles": {"bad": "link"},
        "duration": f"{duration_s}s",
        "traffic": [{"kind": "udp", "rate": 50}] * (method == "passive"),
        "events": [{"kind": "down", "link": "$bad"} | event],
        "expect": answer,
    }
    (tmp_path / "case.yaml").write_text(json.dumps(scenario))
    assert "1 right" in invoke(
        "lab", "run", tmp_path / "case.yaml", "--simulate", "--seed", interval_s
    )


@pytest.mark.parametrize("interval_s", [1, 10])
@pytest.mark.parametrize("method", METHODS)
def test_one_outage_is_one_short_incident(tmp_path, method, interval_s):
    event = {"at": f"{interval_s - 0.7}s", "for": "1.5s"}  # it spans two intervals
    answer = {"incident": "$bad", "kind": "down", "short": True, "among": 6, "count": 1}
    play(tmp_path, method, interval_s, 6 + 3 * interval_s, event, [answer])


@pytest.mark.parametrize("interval_s", [1, 10])
@pytest.mark.parametrize("method", METHODS)
def test_repeated_outages_are_one_open_incident(tmp_path, method, interval_s):
    by_s, until_s = 18 + 3 * interval_s, 25 + 4 * interval_s
    answer = {
        "fault": "$bad",
        "flapping": True,
        "among": 4,
        "by": f"{by_s}s",
        "until": f"{until_s}s",
    }
    play(
        tmp_path, method, interval_s, until_s, {"at": "1.3s", "for": "1s", "every": "5s"}, [answer]
    )


@pytest.mark.parametrize(("around", "outages"), [("...", 1), ("x.x", 0)])
def test_a_run_of_lost_probes_is_no_outage_if_heavy_loss_could_have_made_it(around, outages):
    simulator = Simulator(lab_plan(network("a-b"), "end-to-end"), Settings(interval_s=10))
    run(simulator, 12)
    fates, cross = (
        iter(around * 15 + "." + "x" * 12 + "." * 25 + around * 15),
        simulator.links.cross_once,
    )
    simulator.links.cross_once = lambda route: (
        None if route[0].tail == "a" and next(fates, ".") == "x" else cross(route)
    )
    ended = [one for verdict in run(simulator, 4) for one in verdict.ended]
    assert sum(bool(one.fault.short) for one in ended) == outages


@pytest.mark.parametrize(
    ("other_losses", "samples", "outages"), [(0, 30, 1), (2, 500, 1), (100, 500, 0), (10, 30, 0)]
)
def test_nor_is_a_run_of_packets_that_are_lost_between_two_taps(other_losses, samples, outages):
    measurement = lab_plan(network("a-b"), "passive").measurements[0]
    path, run_of_five = Path(measurement, measurement.links, 0.001, 0), Gap(3, 3.3, 5)
    path.update(None, Span(1000, other_losses + 5, [1] * samples, outages=[run_of_five]))
    assert path.outages() == [run_of_five] * outages
