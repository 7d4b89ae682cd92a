import time
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from whichlink.collector.endpoints import http_listener, is_local, url_of
from whichlink.collector.settings import Settings
from whichlink.collector.web import make_app, serving
from whichlink.lab.scenario import lab_plan
from whichlink.lab.simulator import Simulator
from whichlink.model import Network

ODD = 'Zü"ri\\ch{}'


def get(url):
    with build_opener(ProxyHandler({})).open(url) as response:
        return response.read().decode()


def test_metrics_name_the_link_and_keep_odd_names_as_text():
    net = Network(nodes=["a", ODD, "c"], links=[{"ends": ["a", ODD]}, {"ends": ["a", "c"]}])
    simulator = Simulator(lab_plan(net, "passive"), Settings(interval_s=1))
    simulator.silent = {"c"}
    for interval in range(9):
        simulator.inject([f"a->{ODD}:loss=20%"] if interval == 4 else [])
        simulator.next_verdict()
    with (
        http_listener("127.0.0.1:0") as listener,
        serving(make_app(simulator.collector, simulator.now, path_metrics=True), listener),
    ):
        assert get(f"{url_of(listener)}/healthz") == "ok\n"
        text = get(f"{url_of(listener)}/metrics")
    metrics = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            metrics.setdefault(sample.name, {})[tuple(sample.labels.values())] = sample.value

    assert [labels for labels, value in metrics["whichlink_link_faulty"].items() if value] == [
        ("loss", f"a->{ODD}")
    ]
    assert metrics["whichlink_agent_up"] == {("a",): 1, (ODD,): 1, ("c",): 0}
    assert metrics["whichlink_link_observed"]["a->c",] == 0
    assert ("a->c",) not in metrics["whichlink_link_loss_ratio"]
    assert max(metrics["whichlink_path_lost_packets"].values()) > 500
    assert all(0.001 < delay < 0.003 for delay in metrics["whichlink_path_delay_seconds"].values())
    assert all(0 < jitter < 1e-4 for jitter in metrics["whichlink_path_jitter_seconds"].values())
    assert metrics["whichlink_agent_frames_total"]["a", "used"] > 5000
    assert metrics["whichlink_diagnosing"] == {(): 1}


def test_a_collector_that_stopped_judging_is_unhealthy():
    plan = lab_plan(Network(nodes=["a", "b"], links=[{"ends": ["a", "b"]}]), "ttl")
    app = make_app(Simulator(plan, Settings()).collector, time.time)
    with (
        http_listener("127.0.0.1:0") as listener,
        serving(app, listener),
        pytest.raises(HTTPError, match="503"),
    ):
        get(f"{url_of(listener)}/healthz")


def test_which_endpoints_are_local():
    assert all(map(is_local, ["ipc:///run/x", "tcp://127.0.0.1:1", "tcp://[::1]:1"]))
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://eth0:1"]))
