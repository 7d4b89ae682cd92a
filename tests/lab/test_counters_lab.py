"""Real counters, through the real exporters, Prometheus and Alertmanager, to a webhook."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.commands import WHICHLINK, invoke, wait_for
from tests.lab.alerting import alerting
from tests.lab.exporters import Routers
from tests.lab.labs import running_lab
from tests.networks import network
from tests.web import get
from whichlink.collector.endpoints import http_listener, url_of
from whichlink.collector.export.client import Client
from whichlink.lab.experiment import lab_plan

pytestmark = [
    pytest.mark.lab,
    pytest.mark.needs("prometheus", "prometheus-alertmanager", "snmpd"),
    pytest.mark.needs("prometheus-node-exporter", "prometheus-snmp-exporter"),
]

FLOOD = """
import socket, sys, time
sender = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(9000):
    for _ in range(8):
        sender.sendto(bytes(44), (sys.argv[1], 9))
    time.sleep(0.01)
"""


def chain():
    plain = network("a-x x-b b-c c-d d-e", edges="abcde")
    links = [
        link.with_fields(
            interfaces=[f"to-{end}" for end in link.ends[::-1]], labels={"circuit": f"C-{number}"}
        )
        for number, link in enumerate(plain.links)
    ]
    return lab_plan(plain.with_fields(links=links), "end-to-end")


def test_alerts_name_the_ports_the_circuit_the_amount_and_the_cause(tmp_path):
    (plan := chain()).save(tmp_path / "plan.json")
    assert ("a--x", "x--b") in plan.ambiguous
    endpoint = f"ipc://{tmp_path}/collector"
    with ExitStack() as stack:
        lab = stack.enter_context(running_lab(plan, "--bare"))
        routers = stack.enter_context(Routers(lab, tmp_path))
        routers.snmp_exporter("x", faulty_port="to-a")
        for node in "abcde":
            routers.node_exporter(node)
            routers.start(node, WHICHLINK, "agent", f"--name={node}", f"--collector={endpoint}")
        http = stack.enter_context(http_listener("127.0.0.1:0"))
        paging = stack.enter_context(alerting(tmp_path, [url := url_of(http)], routers.jobs))
        command = [WHICHLINK, "collector", tmp_path / "plan.json", f"--listen={endpoint}"]
        command += ["--interval=1", f"--http=fd:{http.fileno()}", f"--counters={paging.url}"]
        collector = stack.enter_context(subprocess.Popen(command, pass_fds=[http.fileno()]))
        stack.callback(collector.kill)
        client = Client(url)

        wait_for(lambda: len(client.verdict().links_in("healthy")) == 5)
        wait_for(lambda: (counters := client.verdict().counters) and counters.found == 10)
        wait_for(lambda: paging.query("count_over_time(ifInErrors[1m]) > 3"))
        routers.corrupt("x", percent=10)
        lab.client.inject(["d->e:loss=10%"])
        shaper = "tbf rate 400kbit burst 3200 limit 4000"
        lab.run("b", "tc", "qdisc", "replace", "dev", "to-c", "root", *shaper.split())
        routers.start("b", sys.executable, "-Sc", FLOOD, plan.network.nodes["c"].address)

        def paged():
            losses = (a for a in paging.alerts[::-1] if a["labels"]["kind"] == "loss")
            return {a["labels"]["link"]: a["annotations"] for a in losses}

        wait_for(lambda: len(paged()) == 3)
        said = {link: (one["ports"], one["circuit"], one["cause"]) for link, one in paged().items()}
        assert said == {
            "a--x": ("to-x on a, and to-a on x", "C-0", "corruption: x to-a counts input errors"),
            "b--c": (
                "to-c on b, and to-b on c",
                "C-2",
                "congestion: b to-c counts output discards",
            ),
            "d--e": (
                "to-e on d, and to-d on e",
                "C-4",
                "silent loss: the ports count no errors or discards that explain it",
            ),
        }
        assert 2 < float(paged()["d--e"]["amount"].removesuffix("% of packets lost")) < 30
        page, _, anchor = paged()["d--e"]["runbook"].partition("#")
        assert f'<h2 id="{anchor}">WhichlinkLinkLoss</h2>' in get(page)
        assert "of the packets on a->x)" in invoke("explain", "C-0", "--url", url)
