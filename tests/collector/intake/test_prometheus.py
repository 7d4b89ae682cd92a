"""Reading counters from a real Prometheus, and from servers that misbehave; all on loopback."""

import socket
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.commands import invoke, wait_for
from tests.networks import network
from whichlink.collector.intake.counters.matching import selectors_of
from whichlink.collector.intake.counters.names import KNOWN_NAMES, parse_counter_name
from whichlink.collector.intake.counters.poller import CounterPoller, Prometheus, parse_header
from whichlink.collector.intake.counters.reader import CounterReader, Reply
from whichlink.collector.intake.http import HttpServer
from whichlink.model import Network
from whichlink.planner import make_plan

ODD = 'e"1\\.*|{é}'
NETWORK = Network(
    nodes={
        "snmp": {"address": "2001:db8::1"},
        "Linux": {},
        "gnmi": {"labels": {"instance": "r3.example"}},
        "other": {"labels": {"instance": "127.0.0.1:9101"}},
    },
    links=[
        {"ends": ["snmp", "Linux"], "interfaces": ["GigabitEthernet0/1", ODD]},
        {"ends": ["gnmi", "other"], "interfaces": ["Et1.0", "xe-0/0/0"]},
        {"ends": ["snmp", "other"], "interfaces": ["Tw1", "absent"]},
    ],
)
_ODD, _GNMI = r"e\"1\\.*|{é}", 'instance="gnmic:9804",source="r3.example:57400"'
SERIES = {
    'ifInErrors{instance="[2001:DB8:0::1]:161",ifName="Gi0/1"}': 1,
    'ifInErrors{instance="[2001:DB8:0::1]:161",ifName="Gi0/11"}': 90,
    'ifInErrors{instance="[2001:DB8:0::1]:161",ifName="TwentyFiveGigE1"}': 92,
    'ifInErrors{instance="a-stranger",ifName="Gi0/1"}': 93,
    'jnxDomCurrentRxLaserPower{instance="[2001:DB8:0::1]:161",ifName="Gi0/1"}': -500,
    'ifInDiscards{instance="snmp.example.net",ifName="Gi0/1"}': 6,
    'ifOperStatus{instance="[2001:DB8:0::1]:161",ifName="Gi0/1"}': 7,
    f'node_qdisc_drops_total{{instance="linux:9100",device="{_ODD}"}}': 2,
    f'node_network_up{{instance="linux:9100",device="{_ODD}"}}': 0,
    f'node_network_info{{instance="linux:9100",device="{_ODD}",operstate="unknown"}}': 1,
    f'oc_interfaces_interface_state_counters_in_errors{{{_GNMI},interface_name="Ethernet1"}}': 3,
    f'oc_subinterface_state_counters_in_errors{{{_GNMI},interface_name="Ethernet1"}}': 94,
    f'interface_state_oper_status{{{_GNMI},interface_name="Ethernet1",oper_status="UP"}}': 1,
    'crc_total{instance="127.0.0.1:9101",port="xe-0/0/0"}': 4,
    'crc_total{instance="127.0.0.1:9102",port="xe-0/0/0"}': 95,
}


def poller(url, net=NETWORK, ca_file=None, **options):
    made = CounterPoller(Prometheus(HttpServer(url, ca_file, ""), **options), net, 1)
    made.exchange(net, list(net.link_hops))
    return made


@pytest.mark.needs("prometheus", "promtool")
def test_each_exporters_series_find_their_ports(tmp_path):
    now = time.time()
    lines = [f"{name} {n} {now - ago:.3f}\n" for name, n in SERIES.items() for ago in (40, 20)]
    (tmp_path / "past").write_text("".join(lines) + "# EOF\n")
    (tmp_path / "empty.yml").touch()
    backfill = "promtool", "tsdb", "create-blocks-from", "openmetrics", "past"
    subprocess.run(backfill, cwd=tmp_path, check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = "prometheus", "--config.file=empty.yml", f"--web.listen-address={address}"
    with subprocess.Popen([*command, "--storage.tsdb.path=data"], cwd=tmp_path) as prometheus:
        try:
            asking = poller(address, names=(parse_counter_name("in_errors=crc_total:port"),))
            # The collector's clock is an hour behind.
            wait_for(lambda: asking.poll(time.time() - 3600) or not asking.latest.status.problem)
        finally:
            prometheus.kill()
    status, series = asking.latest
    assert {tuple(port): {(s.role, s.values[-1]) for s in own} for port, own in series.items()} == {
        ("snmp", "GigabitEthernet0/1"): {
            ("in_errors", 1),
            ("up", 0),
            ("rx_power", -5),
            ("in_discards", 6),
        },
        ("Linux", ODD): {("out_discards", 2)},
        ("gnmi", "Et1.0"): {("in_errors", 3), ("up", 1)},
        ("other", "xe-0/0/0"): {("in_errors", 4)},
        ("snmp", "Tw1"): set(),
        ("other", "absent"): set(),
    }
    assert (status.found, status.ports, status.missing) == (4, 6, ("snmp Tw1", "other absent"))
    assert series["Linux", ODD][0].times[-1] == pytest.approx(now - 20 - 3600, abs=10)


@contextmanager
def server(answer, tls=None):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            status, body = answer(self.headers)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        if tls:
            running.socket = tls.wrap_socket(running.socket, server_side=True)
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        try:
            yield f"127.0.0.1:{running.server_port}"
        finally:
            running.shutdown()


def problem_of(asking):
    asking.poll(time.time())
    return asking.latest.status.problem


@pytest.mark.needs("openssl")
def test_tls_a_token_that_is_replaced_and_a_password(tmp_path):
    pem, token = tmp_path / "both.pem", tmp_path / "token"
    command = ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", pem]
    subprocess.run(command, check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(pem)

    def answer(headers):
        is_known = headers["authorization"] in ("Bearer new", "Basic bWU6c0Bk")
        return (200, b'{"data": {"result": []}}') if is_known else (401, b"who are you?")

    with server(answer, tls) as address:
        assert "CERTIFICATE_VERIFY_FAILED" in problem_of(poller(f"https://{address}"))
        token.write_text("old\n")
        asking = poller(f"https://{address}", ca_file=pem, token_file=token)
        assert "answers 401: 'who are you?'" in problem_of(asking)
        token.write_text("new\n")
        assert problem_of(asking) is None
        assert problem_of(poller(f"https://me:s%40d@{address}", ca_file=pem)) is None
        assert "secret" not in problem_of(poller(f"https://me:secret@{address}", ca_file=pem))


@pytest.mark.parametrize(
    "body", [b"<html>", b"{}", b'{"data": {"result": [{"metric": {"__name__": 1}}]}}']
)
def test_a_wrong_answer_is_a_problem_and_no_crash(body):
    with server(lambda headers: (200, body)) as address:
        assert "does not answer as Prometheus does" in problem_of(poller(address))


def test_further_headers_are_sent_and_a_warning_is_kept_as_text():
    def answer(headers):
        if headers["x-scope-orgid"] != "network":
            return 401, b"no org id"
        return 200, rb'{"data": {"result": []}, "warnings": ["a store\u001b is down"]}'

    with server(answer) as address:
        assert "no org id" in problem_of(poller(address))
        asking = poller(address, headers=(parse_header("X-Scope-OrgID: network"),))
        assert problem_of(asking) is None
    assert asking.latest.status.warning == "a store? is down"


def test_while_no_port_matches_the_surveys_become_rare():
    times = []

    def ask(expression):
        times.append(now)
        return Reply([], [])

    reader = CounterReader(ask, KNOWN_NAMES)
    for now in range(0, 3600, 5):
        reader.read(NETWORK, list(NETWORK.link_hops), now)
    assert sum(time < 300 for time in times) <= 10
    assert sum(time >= 3000 for time in times) == 4


@pytest.mark.parametrize(
    ("node", "instances", "matches"),
    [
        ("ams", ["AMS.example.net:9100"], True),
        ("r1.ams", ["r1.ams.example.net"], True),
        ("ams.example.net", ["ams"], True),
        ("ams", ["amsterdam.example.net"], False),
        ("r1", ["r1.ams.example.net", "r1.fra.example.net"], False),
        ("r1.ams.example", ["r1.fra.example"], False),
        ("10", ["10.0.0.1"], False),
    ],
)
def test_a_name_with_a_domain_finds_its_node_unless_another_would_too(node, instances, matches):
    net = Network(
        nodes={node: {}, "z": {}}, links=[{"ends": [node, "z"], "interfaces": ["e1", "e2"]}]
    )
    listed = [{"__name__": "ifInErrors", "instance": one, "ifName": "e1"} for one in instances]
    assert bool(selectors_of(net, KNOWN_NAMES, listed)) == matches


def test_a_prometheus_that_hangs_holds_nobody_up():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        asking = poller(f"127.0.0.1:{deaf.getsockname()[1]}")
        with asking.running(), deaf.accept()[0]:
            assert asking.exchange(NETWORK, ["snmp--Linux"]).series == {}
        wait_for(lambda: asking.latest.status.problem)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--counters=ftp://x", "expected a URL such as http://127.0.0.1:9090"),
        ("--counter-name=in_errors=x", "need --counters"),
        ("--counters=x --counter-name=in_erors=x", "did you mean"),
        ("--counters=x --counter-name=in_errors=x{a='b'}", "expected ROLE=METRIC"),
        ("--counters=x --counters-header=tenant", "expected NAME: VALUE"),
        ("--counters=x --counters-token-file=/nowhere", "/nowhere"),
    ],
)
def test_bad_settings_are_named(flags, said, tmp_path):
    make_plan(network("a-b"), "ttl").save(tmp_path / "plan.json")
    assert said in invoke("collector", tmp_path / "plan.json", "--check", *flags.split(), status=2)
