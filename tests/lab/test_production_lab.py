"""From a fault to a page, and through the loss of processes and connections."""

import subprocess
from contextlib import closing

import pytest

from tests.collector.backbone import simulated
from tests.commands import invoke, wait_for
from tests.lab.alerting import PANELS_FOR_MISHAPS, alerting, empty_panels
from tests.lab.labs import running_lab
from tests.lab.sites import AGENTS, COLLECTORS, Site
from tests.networks import network
from tests.web import get, get_json, metrics, served
from whichlink.lab.simulated_counters import with_ports

pytestmark = pytest.mark.lab

PARTITION = (
    "table ip partition { chain in { type filter hook input priority 0; ip protocol tcp drop; }; }"
)


@pytest.fixture
def site(tmp_path):
    net = with_ports(network("a-x b-x c-x", "abc"))
    links = [link.with_fields(labels={"circuit": f"C-{link.ends[0]}"}) for link in net.links]
    with running_lab(net.with_fields(links=links)) as lab, closing(Site(lab, tmp_path)) as site:
        site.start(*COLLECTORS, *AGENTS)
        yield site


@pytest.mark.needs("prometheus", "prometheus-alertmanager", "promtool")
def test_a_fault_is_one_alert_from_two_collectors_or_from_the_one_that_is_left(site, tmp_path):
    def heard():
        return [(a["status"], a["labels"]["alertname"], a["labels"]["link"]) for a in stack.alerts]

    with alerting(tmp_path, site.urls.values()) as stack:
        for collector in COLLECTORS:
            site.await_calm(collector)
        site.lab.client.inject(["x->b:loss=5%"])
        wait_for(heard)
        wait_for(lambda: len(stack.query("whichlink_link_faulty == 1")) == 2)
        assert stack.alerts[0]["annotations"]["link_url"].endswith("/?link=x-%3Eb")
        assert "/?incident=" in stack.alerts[0]["annotations"]["incident_url"]

        exposed = get(f"{site.urls['east']}/metrics")
        subprocess.run(["promtool", "check", "metrics"], input=exposed, text=True, check=True)
        wait_for(lambda: empty_panels(stack) <= PANELS_FOR_MISHAPS)

        site.kill("east")
        wait_for(lambda: stack.query("up == 0"))
        site.lab.client.inject(["c->x:delay=20ms"])
        wait_for(lambda: len(heard()) == 2)
        site.lab.client.heal()
        wait_for(lambda: len(heard()) == 4)
    faults = [("WhichlinkLinkLoss", "x->b"), ("WhichlinkLinkDelay", "c->x")]
    assert heard()[:2] == [("firing", *fault) for fault in faults]
    assert set(heard()[2:]) == {("resolved", *fault) for fault in faults}


@pytest.mark.needs("prometheus", "prometheus-alertmanager", "amtool")
def test_planned_work_and_a_silenced_circuit_page_nobody_and_an_overrun_pages_once(site, tmp_path):
    def maintenance(*arguments):
        urls = (f"--url={url}" for url in site.urls.values())
        invoke("maintenance", *arguments, *urls, "--admin-token-file", tmp_path / "admin.token")

    def await_in_prometheus(expression, count):
        wait_for(lambda: len(stack.query(expression)) == count)

    def paged():
        return [(a["status"], a["labels"]["link"], a["labels"]["severity"]) for a in stack.alerts]

    def managed(**wanted):
        alerts = get_json(f"{stack.manager}/api/v2/alerts")
        return [a["status"] for a in alerts if wanted.items() <= a["labels"].items()]

    with alerting(tmp_path, site.urls.values()) as stack:
        for collector in COLLECTORS:
            site.await_calm(collector)
        maintenance("add", "C-b", "--for=1h", "--id=work")
        silence = "silence", "add", "circuit=C-c", "--comment=notice", "--author=carrier"
        subprocess.run(["amtool", f"--alertmanager.url={stack.manager}", *silence], check=True)
        site.lab.client.inject(["x->c:delay=20ms"])
        wait_for(lambda: managed(circuit="C-c"))
        site.lab.client.inject(["x->c:delay=80ms"])
        wait_for(lambda: any(one["inhibitedBy"] for one in managed(severity="warning")))
        assert all(one["silencedBy"] for one in managed(circuit="C-c", severity="critical"))
        site.lab.client.inject(["x->b:down"])
        await_in_prometheus('min_over_time(whichlink_link_faulty{link="x->b"}[5s]) == 1', 2)
        assert not managed(circuit="C-b")
        assert paged() == []

        maintenance("end", "work")
        wait_for(paged)
        await_in_prometheus('whichlink_alert{link="x->b"}', 2)
        site.lab.client.heal()
        wait_for(lambda: len(paged()) > 1)
    assert paged() == [("firing", "x->b", "critical"), ("resolved", "x->b", "critical")]


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.needs("prometheus", "prometheus-alertmanager")
def test_a_collector_that_is_stopped_or_stalled_or_removed_pages(site, tmp_path):
    def paged():
        firing = (one["labels"] for one in stack.alerts if one["status"] == "firing")
        return {(one["alertname"], f"http://{one.get('instance')}") for one in firing}

    idle = simulated()  # its web server answers, and nothing drives its loop
    with (
        served(idle, lambda: idle.now() + 3600) as url,
        alerting(tmp_path, [*site.urls.values(), url]) as stack,
    ):
        for collector in COLLECTORS:
            site.await_calm(collector)
        site.kill("east")
        site.stall("west")
        wait_for(lambda: len(paged()) == 3, timeout_s=200)
        down = {("WhichlinkCollectorDown", one) for one in site.urls.values()}
        assert paged() == {*down, ("WhichlinkCollectorStalled", url)}
        stack.remove_targets()
        wait_for(lambda: "WhichlinkCollectorMissing" in dict(paged()), timeout_s=200)


def test_kills_and_a_partition_lose_no_report_and_blame_no_link(site):
    def spooled(tap):
        return site.query(f"spool/{tap}.spool", "SELECT number FROM reports")

    def stored(collector, tap):
        query = "SELECT number, interval FROM reports WHERE agent = ? ORDER BY number"
        return site.query(f"{collector}.db", query, tap)

    site.await_calm("east")
    site.kill("east", "one")
    site.start("east", "one")
    site.await_calm("east")
    site.run("nft", PARTITION)
    wait_for(lambda: len(spooled("a")) > 62, timeout_s=120)
    site.kill("both", "west")
    site.start("both", "west")
    site.run("nft", "delete table ip partition")

    for tap in "abc":
        ((last,),) = site.query(f"spool/{tap}.spool", "SELECT last_number FROM spool")
        wait_for(lambda tap=tap, last=last: all(number > last for (number,) in spooled(tap)))
        for collector in COLLECTORS:
            numbers, intervals = zip(*stored(collector, tap), strict=True)
            assert set(numbers) >= set(range(1, last + 1))
            assert len(set(intervals)) == len(intervals)
    for collector, fate in (("east", "late"), ("west", "missed")):  # which has started since
        site.await_calm(collector)
        url = site.urls[collector]
        wait_for(lambda u=url, f=fate: metrics(u)["agent_reports_total"].get(("c", f), 0) >= 55)
        assert site.query(f"{collector}.db", "SELECT fault FROM incidents") == []
