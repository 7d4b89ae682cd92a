import base64
import json
import ssl
import subprocess
import time
from urllib.error import HTTPError
from urllib.parse import urlencode

import pytest

from tests.collector.simulated import healthy, run
from tests.commands import invoke, whichlink
from tests.web import get, get_json, metrics, served
from whichlink.collector.endpoints import is_local
from whichlink.model import Network

ODD = 'Zü"ri\\ch{}[b]'


@pytest.fixture(scope="module")
def simulator():
    net = Network(nodes=["a", ODD, "c"], links=[{"ends": ["a", ODD]}, {"ends": ["a", "c"]}])
    _, simulator = healthy(net, path_figures=True)
    simulator.silent = {"c"}
    run(simulator, 4)
    simulator.inject([f"a->{ODD}:loss=20%"])
    run(simulator, 5)
    return simulator


@pytest.fixture(scope="module")
def url(simulator):
    with served(simulator, external_url="https://pages.example/x/") as url:
        yield url


def test_metrics_name_the_link_and_keep_odd_names_as_text(url):
    assert get(f"{url}/healthz") == "ok\n"
    found = metrics(url)
    assert [labels for labels, value in found["link_faulty"].items() if value] == [
        ("loss", f"a->{ODD}")
    ]
    [(kind, subject, address)] = found["incident_confidence_ratio"]
    assert (kind, subject) == ("loss", f"a->{ODD}")
    assert address.startswith("https://pages.example/x/?incident=")
    assert found["agent_up"] == {("a",): 1, (ODD,): 1, ("c",): 0}
    assert found["link_observed"]["a->c",] == 0
    assert ("a->c",) not in found["link_loss_ratio"]
    assert max(found["path_lost_packets"].values()) > 500
    assert all(0.001 < delay < 0.003 for delay in found["path_delay_seconds"].values())
    assert found["agent_frames_total"]["a", "used"] > 5000
    assert found["diagnosing"] == found["database_writable"] == {(): 1}


def test_the_api_leads_from_an_incident_to_its_link_and_history(url):
    [incident] = get_json(f"{url}/api/v1/incidents")
    assert get_json(f"{url}/api/v1/incidents/{incident['id']}").items() > incident.items()
    link = get_json(f"{url}/api/v1/link?{urlencode({'name': incident['fault']['links'][0]})}")
    assert (link["state"], link["faults"]) == ("faulty", [incident["fault"]])
    assert [round(point["loss"], 1) for point in link["history"][-7::6]] == [0, 0.2]
    network = get_json(f"{url}/api/v1/network")
    assert network["links"][0]["directions"] == [f"a->{ODD}", f"{ODD}->a"]
    assert [agent["up"] for agent in get_json(f"{url}/api/v1/agents")] == [True, True, False]


@pytest.mark.parametrize(
    ("route", "status"),
    [
        *(("link?name=nowhere", 404), ("incidents/1", 404), ("verdict?plan=other", 404)),
        *(("incidents?limit=-1", 400), ("link?name=a-%3Ec&seconds=nan", 400)),
    ],
)
def test_a_bad_request_gets_its_cause(url, route, status):
    with pytest.raises(HTTPError) as caught:
        get(f"{url}/api/v1/{route}")
    assert (caught.value.code, list(json.load(caught.value))) == (status, ["error"])


def test_nothing_can_be_written(url):
    with pytest.raises(HTTPError, match="405"):
        get(f"{url}/api/v1/verdict", data=b"{}")


def test_status_shows_the_fault_first_and_names_as_they_are(url):
    lines = whichlink("status", "--url", url).stdout.splitlines()
    assert lines[1].startswith(f"a->{ODD} loses ")
    assert "silent agents: c" in lines
    assert [line.split()[1] for line in lines[-4:]] == ["faulty", *["unknown"] * 3]


@pytest.mark.needs("openssl")
def test_tls_and_a_token_guard_all_but_the_health_check(simulator, tmp_path):
    pem, token = tmp_path / "both.pem", "a-long-secret"
    command = ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", pem]
    subprocess.run(command, check=True, capture_output=True)
    (tmp_path / "token").write_text(token + "\n")
    tls = ssl.create_default_context(cafile=pem)
    with served(simulator, certificate=pem, token=token) as url:
        url = url.replace("http", "https")
        assert get(f"{url}/healthz", tls) == "ok\n"
        for wrong in ("", "Bearer é", "Basic !"):
            with pytest.raises(HTTPError, match="401"):
                get(f"{url}/metrics", tls, authorization=wrong)
        basic = base64.b64encode(f"anyone:{token}".encode()).decode()
        assert "<title>" in get(url, tls, authorization=f"Basic {basic}")
        options = "--url", url, "--ca-file", pem, "--token-file", tmp_path / "token"
        assert json.loads(whichlink("status", "--json", *options).stdout)["faults"]


def test_a_collector_that_stopped_judging_is_unhealthy(simulator):
    with served(simulator, time.time) as url, pytest.raises(HTTPError, match="503"):
        get(f"{url}/healthz")


def test_which_endpoints_are_local():
    assert all(map(is_local, ["ipc:///run/x", "tcp://127.0.0.1:1", "tcp://[::1]:1"]))
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://eth0:1"]))


def test_explain_gives_the_incident_its_counts_its_alternatives_and_what_was_withheld(url):
    text = invoke("explain", f"a->{ODD}", "--url", url)
    assert text.startswith(f"a->{ODD} is faulty")
    assert "other explanations" not in text  # none has a chance of 1%
    assert "agent_silent. The agent c has fallen silent." in text
    lines = invoke("explain", f"{ODD}--a", "--json", "--url", url).splitlines()
    there, back = sorted(map(json.loads, lines), key=lambda one: one["state"])
    assert (there["link"], there["state"], back["link"]) == (f"a->{ODD}", "faulty", f"{ODD}->a")
    counts = there["measurements"][0]["recent"]
    assert [round(one["lost"] / one["sent"], 1) for one in counts[-3:]] == [0.2] * 3
    assert "did you mean 'a->c'" in invoke("explain", "a->cc", "--url", url, status=2)
    assert "quote it" in invoke("explain", "a-", "--url", url, status=2)
