"""STAMP on the wire, and against a reflector that is not ours."""

import sys

import pytest

from tests.commands import WHICHLINK
from tests.lab.labs import running_lab
from tests.networks import network
from tests.verdicts import blamed
from whichlink.model.trace import FIRST_PORT

pytestmark = pytest.mark.lab

# TWAMP-Light: stateless, with the least reply and no session id. Like some routers', it answers
# only one sender port.
OTHER_REFLECTOR = """
import socket, struct, time
s = socket.socket(type=socket.SOCK_DGRAM)
s.bind(("198.19.0.4", 4000))
while True:
    probe, sender = s.recvfrom(2000)
    now = struct.pack("!Q", int((time.time() + 2208988800) * 2**32))
    if sender[1] == 4001:
        s.sendto(probe[:4] + now + b"\\0\\1\\0\\0" + now + probe[:14], sender)
"""


@pytest.fixture(scope="module")
def lab():
    net = network("a-x b-x", edges="ab")
    net = net.with_fields(
        nodes=net.nodes
        | {
            "r": {
                "edge": True,
                "reflector": "stateless",
                "stamp_port": 4000,
                "stamp_sender_port": 4001,
            }
        },
        links=[*net.links, {"ends": ["r", "x"]}],
    )
    with running_lab(net, "--method=end-to-end", "--profile=voice") as lab:
        yield lab


def test_a_reflector_that_comes_late_or_goes_blames_no_link(lab):
    assert lab.watch(1)[0].links["r--x"].state == "unknown"
    start = 'setsid "$0" -c "$1" >/dev/null 2>&1 </dev/null & echo $!'
    process = lab.run("r", "sh", "-c", start, sys.executable, OTHER_REFLECTOR)
    verdicts = lab.await_calm()
    lab.run("r", "sh", "-c", f"kill {process}")
    verdicts += lab.watch_until(lambda verdict: verdict.links_in("unknown")) + lab.watch(2)
    assert blamed(verdicts) == set()


def test_probes_look_like_their_profile_and_tshark_reads_them(lab):
    fields = ["ip.len", "ip.dsfield.dscp", "twamp.test.seq_number"]
    fields += ["twamp.test.sender_seq_number", "twamp.test.sender_ttl", "udp.port"]
    no_traces = f"udp port 862 and not port {FIRST_PORT}"
    command = ["tshark", "-i", "to-x", "-f", no_traces, "-c", "20", "-Tfields"]
    command += ["-d", "udp.port==862,twamp.test", *(f"-e{field}" for field in fields)]
    rows = [line.split("\t") for line in lab.run("b", *command).splitlines()]
    assert {tuple(row[:2]) for row in rows} - {("1500", "46")} == {("200", "46")}  # or full size
    probes, replies = ([row for row in rows if row[4] == ttl] for ttl in ("0", "254"))
    # Each flow numbers its own probes.
    sent = {(row[2], *sorted(row[5].split(","))) for row in probes}
    assert len(sent & {(row[3], *sorted(row[5].split(","))) for row in replies}) >= 7


def test_a_stalled_restarted_or_capped_reflector_blames_no_link(lab):
    agent = lab.client.describe().agents["b"]
    lab.run("b", "sh", "-c", f"kill -STOP {agent}; sleep 1.2; kill -CONT {agent}")
    verdicts = lab.watch(3)
    command = f"{WHICHLINK} agent --name b --collector {lab.COLLECTOR}"
    unprivileged = f"setpriv --bounding-set=-all,+dac_override {command} 2>&1"
    output = lab.run("b", "sh", "-c", f"kill -KILL {agent}; {unprivileged}", status=1)
    assert "grant CAP_NET_BIND_SERVICE" in output
    lab.run("b", "sh", "-c", f"setsid -f {command} --max-rate=20 >/run/b.log 2>&1 </dev/null")
    verdicts += lab.watch_until(lambda verdict: verdict.links["b--x"].reason == "agent_overloaded")
    assert blamed(verdicts + lab.watch(4)) == set()
    assert "unanswered, to keep to its --max-rate" in lab.run("b", "cat", "/run/b.log")
