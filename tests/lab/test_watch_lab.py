"""`watch` after a complaint: each fault is there before it starts. The packets are real."""

import json
import re
import subprocess
import sys

import pytest

from tests.lab.watching import PIPES, watched
from whichlink.lab.client import with_admin_tools

pytestmark = pytest.mark.lab

WITHOUT_PRIVILEGES = "setpriv", "--bounding-set=-all", "--inh-caps=-all"
SERVER = """
import select, socket, sys
server = socket.create_server(("", 443))
print("listening", flush=True)
server.settimeout(0.1)
while not select.select([sys.stdin], [], [], 0)[0]:
    try:
        server.accept()
        print("accepted", flush=True)
    except TimeoutError:
        pass
"""
FLOOD = """
import random, select, socket, sys
flood = socket.socket(type=socket.SOCK_DGRAM)
print("sending", flush=True)
while not select.select([sys.stdin], [], [], random.expovariate(300))[0]:
    flood.sendto(bytes(1400), (sys.argv[1], 9))
"""


def started(own, node, script, *arguments):
    """The script ends when its input does."""
    line = own.lab.client.command_in(node, [sys.executable, "-c", script, *arguments])
    process = subprocess.Popen(line, stdin=subprocess.PIPE, env=with_admin_tools(), **PIPES)
    assert process.stdout.readline()
    return process


def test_distance_is_told_from_a_full_queue_and_the_report_has_what_a_carrier_needs(tmp_path):
    with watched(tmp_path, traces_per_s=None) as own:
        own.lab.client.inject(["isp1->isp2:delay=120ms"])
        report = own.watch("app", "--report", "--fail", "--dscp=ef", "--size=200", status=1).stdout
        assert re.match(r"whichlink report of [-\d]{10} [:\d]{8} \w+ \([-+]\d{4}\)", report)
        assert f"From: {own.address('me')}\nTo: app ({own.address('app')})\n" in report
        assert "Probes: ICMP echo, 200 bytes, DSCP 46; 0 of" in report
        assert re.findall(r"(?m)^ \d (\w+) \([\d.]+\) +\d+ ", report) == [
            "gw",
            "isp1",
            "isp2",
            "app",
        ]
        assert re.search(r"app: SLOW, 12\d ms. 12\d ms of it appears between isp1 and isp2", report)
        assert "steady, like distance" in report

        own.lab.client.heal()
        (route,) = json.loads(own.lab.run("gw", "ip", "-j", "route", "get", own.address("app")))
        queue = f"qdisc replace dev {route['dev']} root tbf rate 2mbit burst 3000 limit 60000"
        own.lab.run("gw", "tc", *queue.split())
        with started(own, "me", FLOOD, own.address("app")) as flood, own.watching("app") as watch:
            watch.await_line("app: SLOW", "between gw and isp1, and varies like a full queue")
            flood.stdin.close()
        assert watch.verdict["targets"][0]["slowest"]["added_ms"] > 150


def test_a_very_long_delay_is_delay_at_its_link_and_a_dead_link_shows_in_the_row(tmp_path):
    with watched(tmp_path, traces_per_s=None) as own, own.watching("app") as watch:
        watch.await_line("4 links healthy")
        own.lab.client.inject(["gw->isp1:delay=1400ms"])
        watch.await_line("app: SLOW, 1,4", "between gw and isp1")
        watch.await_line("gw--isp1", "adds 1", "ms of delay")
        own.lab.client.heal()
        watch.await_line("app: fine")
        own.lab.client.inject(["isp1--isp2:loss=100%"])
        watch.await_line("UNREACHABLE", "answers is isp1", "The link isp1--isp2 is down")
    (target,) = watch.verdict["targets"]
    assert target["routes"][0][-1]["lost"] > 10
    assert own.network.owners[target["at"]] == watch.verdict["names"][target["at"]] == "isp1"


@pytest.mark.parametrize("before", [(), WITHOUT_PRIVILEGES], ids=["root", "unprivileged"])
def test_a_server_that_ignores_pings_is_measured_by_tcp_and_accepts_nothing(before, tmp_path):
    with watched(tmp_path) as own, started(own, "app", SERVER) as server:
        own.drop("app", "input", "icmp type echo-request")
        own.lab.client.inject(["isp1->isp2:loss=15%"])
        verdict = json.loads(own.watch("app", "--report", "--json", before=before).stdout)
        accepted = server.communicate()[0]
    (target,) = verdict["targets"]
    assert (target["state"], target["protocol"], target["port"]) == ("lossy", "tcp", 443)
    (fault,) = verdict["faults"]
    assert [verdict["names"][end] for end in fault["links"][0].split("--")] == ["isp1", "isp2"]
    # The kernel finishes a handshake if the process stands still for 0.2 s.
    assert accepted.count("accepted") < target["sent"] / 20


def test_a_target_that_cannot_be_reached_has_its_last_router_and_the_cause(tmp_path):
    with watched(tmp_path, traces_per_s=None) as own:
        app = own.address("app")
        back = str(own.network.named_links["gw--isp1"].addresses[0])
        for route, words in (
            (
                ["unreachable", app],
                "UNREACHABLE. The last router that answers is isp1, which has no",
            ),
            ([app, "via", back], "IN A ROUTING LOOP"),
        ):
            own.lab.run("isp1", "ip", "route", "replace", *route)
            with own.watching("app") as watch:
                watch.await_line(f"app: {words}")
            assert (watch.verdict["state"], watch.verdict["faults"]) == ("degraded", [])
            assert not any("healthy" in line or "fine" in line for line in watch.said)
