"""The tap beside tcpdump, Scapy and tshark. Needs Debian's netsniff-ng, tcpdump and tshark.

    python benchmarks/tap.py [live|file|memory]...

The live part moves itself into a network namespace of its own, where trafgen sends 64-byte packets
over a veth pair. There a real agent counts 1,000 measurements for a real collector.
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

import numpy as np

from whichlink.lab.launch import sandbox_command
from whichlink.model import Network
from whichlink.planner import make_plan

FLOWS = 1000
WHICHLINK = [sys.executable, "-m", "whichlink"]
SECONDS = 20
# From 198.18.0.1 to a random host of 198.19.0.0/16, with a counter in the payload.
TRAFGEN = """{ 2,0,0,0,0,2, 2,0,0,0,0,1, 8,0, 0x45,0,0,46, drnd(2),0,0, 64,17,0,0, 198,18,0,1,
198,19,drnd(2), 0,9,0,9,0,26,0,0, drnd(8), fill(0,10) }"""
SCAPY = """
import time
from scapy.all import sniff
ready = lambda: print("ready", flush=True)
start = time.process_time()
packets = sniff(iface="mirror", count=10_000, started_callback=ready)
print((time.process_time() - start) / len(packets))
"""


def cpu_seconds(process: subprocess.Popen[str]) -> float:
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


@contextmanager
def running(*command: object) -> Iterator[subprocess.Popen[str]]:
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)


def send(folder: Path, count: int, rate: int | None) -> float:
    """Returns the packets a second that trafgen reached. It runs at full speed without a rate."""
    (folder / "packet.cfg").write_text(TRAFGEN)
    command = ["trafgen", "-o", "sender", "-i", "packet.cfg", "-n", str(count), "-P", "1"]
    command += ["--no-sock-mem", "--notouch-irq", *(["-b", f"{rate}pps"] if rate else [])]
    start = time.monotonic()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return count / (time.monotonic() - start)


def tap_frames() -> dict[str, float]:
    text = build_opener(ProxyHandler({})).open("http://127.0.0.1:9850/metrics").read().decode()
    found = re.findall(r'agent_frames_total{agent="hub",fate="(\w+)"} (\S+)', text)
    return {fate: float(count) for fate, count in found}


def star_plan(path: Path) -> None:
    prefixes = {f"n{n}": [f"198.19.{n // 4}.{n % 4 * 64}/26"] for n in range(FLOWS)}
    network = Network(
        nodes={
            name: {"prefixes": own} for name, own in ({"hub": ["198.18.0.0/24"]} | prefixes).items()
        },
        links=[{"ends": ["hub", name]} for name in prefixes],
        paths=[{"route": ["hub", name], "one_way": True} for name in prefixes],
    )
    make_plan(network, "passive", solver="greedy").save(path)


def side_by_side(folder: Path, rate: int | None, scapy_s: float) -> str:
    """Both take the same packets at once. The agent's time includes its reports."""
    count = SECONDS * (rate or 500_000)
    options = ["--name=hub", "--collector=tcp://127.0.0.1:9851", "--interface=mirror"]
    with (
        running(*WHICHLINK, "collector", folder / "plan.json"),
        running(*WHICHLINK, "agent", *options) as agent,
        running("tcpdump", "-i", "mirror", "-s128", "-w", "/dev/null", "-Z", "root") as tcpdump,
    ):
        for process, word in ((agent, "tapping"), (tcpdump, "listening")):
            while word not in process.stdout.readline():
                pass
        time.sleep(0.5)
        ours, theirs = -cpu_seconds(agent), -cpu_seconds(tcpdump)
        reached = send(folder, count, rate)
        time.sleep(1.2)  # tcpdump's last block is handed over after a second
        ours, theirs = ours + cpu_seconds(agent), theirs + cpu_seconds(tcpdump)
        deadline = time.monotonic() + 30
        while sum((frames := tap_frames()).values()) < count and time.monotonic() < deadline:
            time.sleep(0.5)
        tcpdump.send_signal(signal.SIGINT)
        said = tcpdump.stdout.read()
    captured, dropped = (
        int(re.search(rf"(\d+) packets? {w}", said)[1]) for w in ("captured", "dropped")
    )
    ours, theirs = ours / frames["used"], theirs / captured
    return (
        f"{reached:>9,.0f} packets/s: tcpdump {theirs * 1e9:.0f} ns, {dropped} drops; "
        f"tap {ours * 1e9:.0f} ns, {frames['dropped']:.0f} drops; {ours / theirs:.1f} times "
        f"tcpdump's, {scapy_s / ours:.0f} times below Scapy's"
    )


def live(folder: Path) -> None:
    if os.getpid() != 1:
        subprocess.run([*sandbox_command(), sys.executable, __file__, "live"], check=True)
        return
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    for line in (
        "add sender type veth peer name mirror",
        "set sender up",
        "set mirror up",
        "set lo up",
    ):
        subprocess.run(["ip", "link", *line.split()], check=True)
    star_plan(folder / "plan.json")
    with running(sys.executable, "-c", SCAPY) as scapy:
        while "ready" not in scapy.stdout.readline():
            pass
        send(folder, 2_000_000, 400_000)
        scapy_s = float(scapy.stdout.read().split()[-1])
    print(f"Scapy's sniff: {scapy_s * 1e6:.0f} µs a packet")
    for rate in (100_000, 200_000, None):
        print(side_by_side(folder, rate, scapy_s), flush=True)


def write_capture(path: Path, count: int) -> None:
    """UDP between 1,000 pairs of hosts."""
    frame = bytes.fromhex(
        "02000000000202000000000108004500002e0000000040110000c6120001c613000000090009001a0000"
    )
    record = np.frombuffer(
        bytes(8) + 2 * (60).to_bytes(4, "little") + frame.ljust(60, b"\0"), np.uint8
    )
    with path.open("wb") as file:
        file.write(bytes.fromhex("d4c3b2a1020004000000000000000000ffff000001000000"))
        for start in range(0, count, 100_000):
            records, numbers = np.tile(record, (100_000, 1)), np.arange(start, start + 100_000)
            records.view("<u4")[:, 0], records.view("<u4")[:, 1] = np.divmod(numbers * 10, 10**6)
            records.view(">u2")[:, 24], records.view("<u4")[:, 15] = numbers * 7919 % FLOWS, numbers
            file.write(records.tobytes())


def timed(*command: object) -> tuple[float, str]:
    """The best of three runs."""
    runs = []
    for _ in range(3):
        start = time.monotonic()
        done = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True)
        runs.append((time.monotonic() - start, done.stdout))
    return min(runs)


def file(folder: Path) -> None:
    write_capture(folder / "a.pcap", 10**6)
    ours, output = timed(*WHICHLINK, "inspect", "--json", folder / "a.pcap")
    assert sum(pair["packets"] for pair in json.loads(output)["pairs"]) == 10**6
    theirs, _ = timed("tshark", "-n", "-q", "-z", "conv,ip", "-r", folder / "a.pcap")
    print(
        f"A million packets: inspect {ours:.2f} s, tshark {theirs:.1f} s, {theirs / ours:.1f} times"
    )


def memory(folder: Path) -> None:
    star_plan(folder / "plan.json")
    for count in (10**6, 10**7):
        write_capture(folder / "a.pcap", count)
        for command in (
            ["inspect", folder / "a.pcap"],
            ["replay", folder / "plan.json", f"hub={folder}/a.pcap"],
        ):
            with running(*WHICHLINK, *command) as process:
                peak = 0
                while process.poll() is None:
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
                    time.sleep(0.02)
            print(f"{command[0]}, {count:,} packets: {peak / 1024:.0f} MB")


if __name__ == "__main__":
    parts = {"live": live, "file": file, "memory": memory}
    with TemporaryDirectory() as name:
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))
