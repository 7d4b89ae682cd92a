"""What the kernel does to a probe's send, in a namespace of the test's own."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.lab

PRELUDE = """
import errno, os, socket, struct
from ipaddress import ip_address
from whichlink.agent.probing import sockets
from whichlink.agent.probing.settings import ProbeSettings

def opened(version):
    sock = socket.socket(sockets.family_of(version), socket.SOCK_DGRAM)
    sockets.prepare(sock, ProbeSettings(), sends_probes=True)
    return sock

os.system("ip link set lo up")
"""


def in_a_namespace(script):
    command = ["unshare", "--map-root-user", "--net", sys.executable, "-c", PRELUDE + script]
    return subprocess.check_output(command, text=True).split()


def test_a_flow_label_that_another_program_has_leased_does_not_stop_a_probe():
    script = """
other, ours, target = (opened(6) for _ in range(3))
target.bind(("::1", 4000))
lease = ip_address("::1").packed + struct.pack("!I", 77) + struct.pack("BBHHHI", 0, 1, 1, 0, 0, 0)
other.setsockopt(socket.IPPROTO_IPV6, 32, lease)
try:
    ours.sendto(b"refused", ("::1", 4000, 77, 0))
except OSError as error:
    print(errno.errorcode[error.errno])
print(sockets.send(ours, b"probe", (), ("::1", 4000, 77, 0)))
target.settimeout(10)
print(target.recv(9).decode())
"""
    assert in_a_namespace(script) == ["EINVAL", "0", "probe"]


def test_packets_that_are_read_in_batches_are_as_python_reads_them_one_by_one():
    script = """
import time
for version, address in ((4, "127.0.0.1"), (6, "::1")):
    sender, ours, theirs = (opened(version) for _ in range(3))
    for port, target in enumerate((ours, theirs), 4000):
        target.bind((address, port))
        sockets.ask_for_interfaces(target)
    before = time.time_ns()
    for size in range(150):
        for port in (4000, 4001):
            ttl = sockets.hop_limit(version, 1 + size)
            sender.sendmsg([bytes([size]) * 9 * size], [ttl], 0, (address, port))
    theirs.settimeout(10)
    expected = [theirs.recvmsg(9000, 1000) for _ in range(150)]
    expected = [(data, tuple(c for c in more if c[0] != socket.SOL_SOCKET), peer)
                for data, more, _, peer in expected]
    read = list(sockets.received(ours))
    print([(data, more, peer) for data, _, more, peer in read] == expected)
    print(all(before < one[1] < time.time_ns() for one in read), not sockets.received(ours))
"""
    assert in_a_namespace(script) == ["True"] * 6


def test_a_blackhole_route_is_told_from_other_invalid_sends():
    script = """
os.system("ip route add blackhole 198.18.0.0/15")
print(sockets.send(opened(4), b"", (), ("198.18.0.1", 4000)) == sockets.NO_WAY)
print(errno.errorcode[sockets.send(opened(4), b"", (), ("127.0.0.1", 0))])
"""
    assert in_a_namespace(script) == ["True", "EINVAL"]


def test_a_reflector_listens_again_once_its_interface_is_made_anew():
    script = """
from whichlink.agent.stamp.worker import StampHost
from whichlink.model.task import StampTask

add = "ip link add one up type veth peer name two"
os.system(add)
host = StampHost(ProbeSettings(interface="one"))
host.assign(StampTask(streams=(), timeout_s=1, peers=["198.18.0.0/15"]), 1)
for command in ("true", "ip link delete one", add, "true"):
    host.result()
    os.system(command)
    result = host.result()
    print(result.reflected_all, len(result.troubles))
"""
    assert in_a_namespace(script) == ["True", "0", "False", "1", "False", "0", "True", "0"]


def test_a_hop_limit_holds_where_the_kernel_ignores_the_one_that_comes_with_the_packet():
    """Kernels before 5.18 do so on ping sockets."""
    script = """
import time
from whichlink.agent.ttl.worker import start
from whichlink.model.task import TtlTask
with open("/proc/sys/net/ipv4/ping_group_range", "w") as groups:
    groups.write("0 0")
send = sockets.send
sockets.send = lambda sock, data, options, to: send(sock, data, (), to)
seen = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x86DD))
seen.setblocking(False)
stream = {"id": "s", "address": "::1", "rate": 50, "hops": 7, "plain": True}
task = TtlTask(streams=[stream], timeout_s=1)
station = start(task, None, ProbeSettings())
station.assign(task, 1)
limits = []
while len(limits) < 5:
    time.sleep(max(0, station.work()))
    try:
        while packet := seen.recv(99):
            limits += [packet[7]] * (packet[40] == 128)
    except BlockingIOError:
        pass
print(*set(limits))
"""
    assert in_a_namespace(script) == ["7"]
