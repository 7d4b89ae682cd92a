"""A real capture on a veth pair with jumbo frames, in a namespace that holds nothing else."""

import json
import os
import subprocess
import sys

import pytest

from tests.lab.labs import with_admin_tools

pytestmark = pytest.mark.lab

CAPTURE = """
import json, os, signal, socket, subprocess, time
from whichlink.agent.tap.capture import Capture
from whichlink.agent.tap.settings import TapSettings

def ip(line):
    return subprocess.run(["ip", "link", *line.split()], check=True, capture_output=True).stdout

open("/proc/sys/net/ipv6/conf/default/disable_ipv6", "w").write("1")
ip("add sender up mtu 9000 type veth peer name mirror mtu 9000"), ip("set mirror up")
frame = bytes.fromhex("02000000000202000000000108004500002e0000000040110000c6120001c6130001")

def capture(is_dedicated):
    tap = Capture("mirror", TapSettings(buffer_mib=1, is_dedicated=is_dedicated))
    tap.sample(bytes(16), 4)
    sender, taken, left_out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW), 0, 0
    sender.bind(("sender", 0))
    for port in range(200):
        sender.send(frame + port.to_bytes(2) + bytes(24))
    assert not tap.is_worth_reading and tap.wait_s > 0
    deadline = time.monotonic() + 10
    while taken + left_out < 200 and time.monotonic() < deadline:
        taken, left_out = taken + sum(map(len, tap.frames())), left_out + tap.gaps().not_sampled
    print(json.dumps([taken, left_out, b"xdp" in ip("show mirror")]), flush=True)
    os.kill(os.getpid(), signal.SIGKILL)

for is_dedicated in (False, True):
    os.fork() or capture(is_dedicated)
    os.wait()
deadline = time.monotonic() + 10
while b"xdp" in ip("show mirror"):
    assert time.monotonic() < deadline
"""


def captured(*namespaces):
    command = ["unshare", *namespaces, sys.executable, "-c", CAPTURE]
    done = subprocess.run(command, capture_output=True, text=True, env=with_admin_tools())
    assert done.returncode == 0, done.stderr
    usual, dedicated = map(json.loads, done.stdout.splitlines())
    taken, left_out, has_xdp = usual
    assert 25 < taken == 200 - left_out < 75
    assert not has_xdp
    assert dedicated[:2] == usual[:2]
    return dedicated[2], done.stderr


def test_xdp_is_attached_only_if_asked_for_and_goes_when_the_agent_is_killed():
    if os.geteuid() == 0:
        assert captured("--net") == (True, "")
    has_xdp, log = captured("--net", "--map-root-user")
    assert not has_xdp
    assert "so a socket filter samples it instead" in log
