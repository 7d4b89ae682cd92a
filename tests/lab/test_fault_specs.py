"""The faults of `lab fault`, seen with plain sockets in a lab that has no collector."""

import json
import sys

import pytest

from tests.commands import wait_for
from tests.lab.labs import running_lab
from tests.networks import network
from whichlink.model import InputError

pytestmark = pytest.mark.lab

# Sends from a to c, and prints the port and the source address of each datagram that arrives.
EXCHANGE = """
import json, socket, sys
from whichlink.lab.namespaces import inside
(sender, receiver, address), (ports, each, size, port) = sys.argv[1:4], map(int, sys.argv[4:])
family, arrived = socket.AF_INET6 if ":" in address else socket.AF_INET, []
with inside(receiver):
    sink = socket.socket(family, socket.SOCK_DGRAM)
sink.bind((address, port))
def drain(wait_s):
    sink.settimeout(wait_s)
    try:
        while True:
            arrived.append(sink.recvfrom(2000)[1][1::-1])
    except OSError:
        pass
for number in range(ports):
    with inside(sender), socket.socket(family, socket.SOCK_DGRAM) as source:
        source.bind(("", 20000 + number))
        source.setblocking(False)
        for _ in range(each):
            try:
                source.sendto(bytes(size), (address, port))
            except OSError:
                pass
    drain(0)
drain(0.2)
print(json.dumps(arrived))
"""


@pytest.fixture(scope="module", params=[(), ("--ipv6",)], ids=["ipv4", "ipv6"])
def bare_lab(request):
    with running_lab(network("a-b b-c"), "--bare", "--method=ttl", *request.param) as lab:
        yield lab


@pytest.fixture
def lab(bare_lab):
    yield bare_lab
    bare_lab.client.heal()
    wait_for(lambda: len(arrivals(bare_lab)) == 10)


def arrivals(lab, ports=1, each=10, size=100, port=5000):
    places = lab.client.describe()
    ends = places.routers["a"], places.routers["c"], places.addresses["c"]
    return json.loads(lab.run("a", sys.executable, "-c", EXCHANGE, *ends, ports, each, size, port))


def test_a_dead_member_takes_whole_connections(lab):
    lab.command("fault", "b->c:member=25%/100%")
    ports = [port for port, _ in arrivals(lab, ports=200, each=3)]
    assert len(ports) == 3 * len(set(ports))
    assert 120 < len(set(ports)) < 180


def test_a_black_hole_takes_only_large_packets_and_an_acl_only_its_port(lab):
    lab.client.inject(["b->c:black-hole=1000", "b:acl=udp/53"])
    counts = [len(arrivals(lab, **keys)) for keys in ({"size": 950}, {"size": 980}, {"port": 53})]
    assert counts == [10, 0, 0]


def test_a_bottleneck_drops_what_its_queue_cannot_hold(lab):
    lab.client.inject(["b->c:rate=100kbit"])
    assert 0 < len(arrivals(lab, each=100, size=500)) < 50


def test_a_nat_gives_packets_the_address_of_its_link(lab):
    lab.client.inject(["b->c:nat"])
    sources = {source for _, source in arrivals(lab, port=5001)}
    assert len(sources) == 1
    assert f" {sources.pop()}/" in lab.run("b", "ip", "address", "show", "to-c")


def test_without_a_carrier_the_router_knows_that_the_link_is_down(lab):
    lab.client.inject(["b--c:no-carrier"])
    wait_for(lambda: "NO-CARRIER" in lab.run("b", "ip", "link", "show", "to-c"))
    assert arrivals(lab) == []


def test_a_flapping_link_goes_and_comes_back(lab):
    lab.client.inject(["b->c:flap=0.7s/1.3s"])
    for count in (0, 10, 0):
        wait_for(lambda count=count: len(arrivals(lab)) == count)
    assert lab.client.describe().injected == ("b->c:flap=0.7s/1.3s",)


def test_rules_on_routers_go_with_the_healing(lab):
    lab.client.inject(["b:police=10", "c:mute"])
    assert "limit rate over 10/second" in lab.run("b", "nft", "list", "ruleset")
    assert "echo-request drop" in lab.run("c", "nft", "list", "ruleset")
    lab.client.heal()
    assert lab.run("b", "nft", "list", "ruleset") == lab.run("c", "nft", "list", "ruleset") == ""


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("b->c:flap=1s", "expected the form LINK:flap=1s/5s"),
        ("b->c:flap=5s/1s", "this needs a 'for' that is shorter"),
        ("b->c:rate=fast", "expected a bit rate"),
        ("b:acl=udp/53; flush ruleset", "write it as NODE:acl=udp/53"),
        ("z:mute", "unknown router 'z'"),
        ("b:mirror=1%", "unknown tap 'b'"),
    ],
)
def test_a_bad_spec_injects_nothing(bare_lab, spec, message):
    with pytest.raises(InputError, match=message):
        bare_lab.client.inject(["a->b:down", spec])
    assert bare_lab.client.describe().injected == ()
