"""Ports and labels, wherever they are shown, and as they change; on simulated packets."""

import json
import subprocess
from urllib.error import HTTPError

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.collector.simulated import healthy, run
from tests.commands import invoke
from tests.web import get, get_json, served
from whichlink.collector.topology.follower import Sources
from whichlink.collector.topology.replanner import PlanFollower
from whichlink.model import Network

HOSTILE = 'x"}\n\\ \x1b[2J[red]<b>'
NETWORK = Network(
    nodes={"a": {"labels": {"site": "Oslo", "instance": "r1"}}, "b": {}, "c": {}},
    links=[
        {"ends": ["a", "b"], "interfaces": ["et-0/0/1", "Hu0/7"], "labels": {"circuit": "C-17"}},
        {
            "ends": ["b", "c"],
            "interfaces": ["Hu0/8", None],
            "labels": {
                "circuit": HOSTILE,
                "link": "1",
                "job": "2",
                "a-b": "3",
                "a_b": "4",
                "9": "5",
            },
        },
    ],
)


@pytest.fixture(scope="module")
def url():
    _, simulator = healthy(NETWORK)
    simulator.inject(["b->a:loss=5%", "b->c:delay=20ms"])
    run(simulator, 6)
    with served(simulator) as url:
        yield url


def samples(url, name):
    families = text_string_to_metric_families(get(f"{url}/metrics"))
    return [s.labels for f in families for s in f.samples if s.name == f"whichlink_{name}"]


def test_a_directions_ports_are_the_senders_and_then_the_receivers(url):
    infos = {labels["link"]: labels for labels in samples(url, "link_info")}
    assert infos["b->a"] == {
        "link": "b->a",
        "from": "b",
        "from_interface": "Hu0/7",
        "circuit": "C-17",
        "to": "a",
        "to_interface": "et-0/0/1",
        "to_site": "Oslo",
        "to_instance": "r1",
    }
    assert samples(url, "node_info") == [{"node": "a", "site": "Oslo", "label_instance": "r1"}]
    said = invoke("status", "--url", url)
    assert "  ports: Hu0/7 on b, and et-0/0/1 on a\n  circuit: C-17, site of a: Oslo" in said


@pytest.mark.needs("promtool")
def test_any_label_stays_text_and_takes_no_other_labels_place(url):
    subprocess.run(
        ["promtool", "check", "metrics"], input=get(f"{url}/metrics").encode(), check=True
    )
    (info,) = (labels for labels in samples(url, "link_info") if labels["link"] == "b->c")
    assert info["circuit"] == HOSTILE
    assert {
        "label_link": "1",
        "label_job": "2",
        "a_b": "3",
        "label_a_b": "4",
    }.items() < info.items()
    for said in (invoke("status", "--url", url), invoke("explain", "b->c", "--url", url)):
        assert 'x"}?\\ ?[2J[red]<b>' in said
        assert "\x1b" not in said


@pytest.mark.parametrize("text", ["c-17", "Oslo", "a:et-0/0/1", "b Hu0/7"])
def test_a_link_is_found_by_its_circuit_site_or_port(url, text):
    found = json.loads(invoke("status", "--url", url, "--search", text, "--json"))
    assert set(found["links"]) == {"a->b", "b->a"}
    assert invoke("explain", text, "--url", url).startswith("a->b is healthy")


def test_a_search_without_a_result_says_so(url):
    assert "No link has 'C-18'" in invoke("status", "--url", url, "--search", "C-18")
    assert get_json(f"{url}/api/v1/links?search=C-18") == []


def test_the_manual_is_served_and_nothing_else(url):
    assert '<h2 id="whichlinklinkdown">' in get(f"{url}/manual/runbook.md")
    assert '<a href="runbook.md">' in get(f"{url}/manual/")
    assert "$defs" in get_json(f"{url}/manual/network.schema.json")
    for page in ("absent.md", "..%2FREADME.md"):
        with pytest.raises(HTTPError, match="404"):
            get(f"{url}/manual/{page}")


@pytest.mark.parametrize("how", ["file", "routers", "reload"])
def test_new_labels_disturb_no_measurement_and_reach_the_open_incident(how, tmp_path):
    plan, simulator = healthy(NETWORK, "ttl")
    simulator.inject(["a--b:loss=10%"])
    (before,) = run(simulator, 6)[-1].faults
    first, second = plan.network.links
    turned = {"ends": ["b", "a"], "addresses": first.addresses[::-1], "interfaces": ["Hu9", "et9"]}
    same = {"interfaces": ["et9", "Hu9"]} if how == "reload" else turned
    changed = plan.network.with_fields(
        links=[first.with_fields(labels={"circuit": "C-18"}, **same), second.with_fields(labels={})]
    )
    (file := tmp_path / "network.json").write_text(json.dumps(changed.as_data()))
    (plan.with_fields(network=changed) if how == "reload" else plan).save(tmp_path / "plan.json")
    sources = {"file": [(file,)], "routers": [(), ("cat", str(file))], "reload": []}[how]
    follower = PlanFollower(plan, Sources(tmp_path / "plan.json", *sources))
    if how == "reload":
        follower.reload()
    update = follower.poll()._replace(looked_at=1e12)
    assert simulator.collector.follow(update, simulator.now(), how == "routers") == []

    verdict = simulator.next_verdict()
    (after,) = verdict.faults
    assert (verdict.topology.plan, verdict.learning) == (plan.fingerprint, 0)
    assert verdict.topology.edition != plan.edition
    assert (after.incident, after.accusing[0].sent > before.accusing[0].sent) == (
        before.incident,
        True,
    )
    assert (after.where[0].ports, after.where[0].labels) == (
        "et9 on a, and Hu9 on b",
        {"circuit": "C-18"},
    )
    assert "circuit" not in simulator.collector.plan.network.links[1].labels
