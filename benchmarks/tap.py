"""The tap's processor time for a packet, beside Scapy's for dissecting the same frames.

    python benchmarks/tap.py

Frames lie in memory as they do in the ring, so the kernel's share is left out on both sides.
"""

import time
from itertools import permutations

import numpy as np
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from whichlink.agent.tap.frames import Frames, parse
from whichlink.agent.tap.tally import Tally
from whichlink.model.task import PrefixOwner, TapTask

NODES, BATCH, SLOT, BATCHES = 32, 4096, 256, 500


def make_frames() -> list[bytes]:
    ends = np.random.default_rng(0).integers(NODES, size=(BATCH, 2))
    ether = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    return [
        bytes(ether / IP(src=f"198.18.{a}.1", dst=f"198.18.{b}.1", id=n) / UDP() / bytes(18))
        for n, (a, b) in enumerate(ends)
    ]


def tap_seconds(frames: list[bytes]) -> float:
    task = TapTask(
        digest_key=bytes(16),
        prefixes=[PrefixOwner(prefix=f"198.18.{n}.0/24", node=str(n)) for n in range(NODES)],
        flows=list(permutations(map(str, range(NODES)), 2)),
        samples_per_flow=32,
    )
    buffer = np.frombuffer(b"".join(frame.ljust(SLOT, b"\0") for frame in frames), np.uint8)
    batch = Frames(buffer, np.arange(BATCH) * SLOT, np.full(BATCH, 60), np.arange(BATCH))
    tally = Tally(task, 0)
    start = time.process_time()
    for number in range(BATCHES):
        tally.add(parse(batch, number.to_bytes(16)), BATCH)  # a new key makes them new packets
    tally.result(1)
    return (time.process_time() - start) / (BATCH * BATCHES)


def scapy_seconds(frames: list[bytes]) -> float:
    start = time.process_time()
    for frame in frames:
        Ether(frame)
    return (time.process_time() - start) / len(frames)


if __name__ == "__main__":
    made = make_frames()
    ours, theirs = tap_seconds(made), scapy_seconds(made)
    print(f"tap, {NODES * (NODES - 1)} flows: {ours * 1e6:.2f} µs a packet")
    print(f"Scapy: {theirs * 1e6:.0f} µs a packet, {theirs / ours:.0f} times as much")
