"""The dashboard's panels that the production lab leaves empty, on a real Prometheus."""

import json
import subprocess
from contextlib import suppress

import pytest

from tests.collector.evidence.test_missing_packets import A_TO_C, played
from tests.commands import wait_for
from tests.lab.alerting import PANELS_FOR_MISHAPS, alerting, empty_panels
from tests.networks import ROOT, network
from tests.web import served
from whichlink.lab.simulated_counters import SimulatedCounters, with_ports


@pytest.mark.needs("prometheus", "prometheus-alertmanager")
def test_each_mishap_has_a_panel_that_shows_it(tmp_path):
    net = with_ports(network("a-m b-m m-n c-n d-n", edges="abcd"))
    traffic = [{"kind": "udp", "rate": 270}, {"kind": "udp", "port": 161, "rate": 30, **A_TO_C}]
    events = [
        {"at": "0s", "kind": "filter", "node": "m", "port": 161},
        {"at": "0s", "kind": "loss", "link": "m->b", "share": "10%"},
        {"at": "0s", "kind": "mirror-loss", "tap": "d", "direction": "out"},
    ]
    simulator, _ = played(
        tmp_path, [*traffic, {"kind": "tcp", "rate": 100}], events, network=net.as_data()
    )
    counters = SimulatedCounters(simulator)
    for _ in range(3):
        counters.next_verdict()
    with served(simulator) as url, alerting(tmp_path, [url]) as stack:

        def is_scraped():
            with suppress(OSError):  # until Prometheus listens
                return stack.query("up == 1")

        wait_for(is_scraped)
        assert not empty_panels(stack) & PANELS_FOR_MISHAPS


@pytest.mark.needs("promtool")
def test_the_top_panels_show_no_zero_while_a_collector_does_not_judge(tmp_path):
    panels = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]
    tops = [panel["targets"][0]["expr"] for panel in panels if panel["type"] == "stat"]
    zero = [{"labels": "{}", "value": 0}]
    series = {
        'whichlink_judging{instance="one", shard_number="0"}': "1 0 1 stale stale",
        'whichlink_judging{instance="two", shard_number="1"}': "1 1 1 1 stale",
    }
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {"expr": top, "eval_time": f"{minute}m", "exp_samples": zero if is_judged else []}
            for top in tops
            for minute, is_judged in ((0, True), (1, False), (2, True), (3, False), (30, False))
        ],
    }
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [test]}))
    assert len(tops) == 4
    subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], check=True)
