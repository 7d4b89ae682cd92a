"""`inspect` finds a feed's troubles in one capture, before a collector runs."""

import json
import math

import pytest
from scapy.layers.inet import TCP
from scapy.utils import wrpcap

from tests.captures import ether, ip
from tests.commands import invoke


def transfer():
    """Yield the times and frames of 3 s of one connection, as a perfect mirror has them."""
    for number in range(200):
        time = 1000 + number * 0.015
        stamp = [("NOP", None), ("NOP", None), ("Timestamp", (int(time * 1000), 0))]
        there = ip(src="198.18.0.1", dst="198.19.0.2", id=number + 1)
        back = ip(src="198.19.0.2", dst="198.18.0.1", id=number + 1)
        data = TCP(sport=40000, dport=443, seq=100 * number, flags="A", options=stamp)
        ack = TCP(sport=443, dport=40000, ack=100 * number + 100, flags="A", options=stamp)
        yield time, ether() / there / data / bytes(100)
        yield time + 0.0002, ether() / back / ack


FEEDS = {
    "Nothing is wrong": lambda number, time: [time],
    "Copies come up to 12 ms after": lambda number, time: [time, time + 0.012],
    "mirror port may be queueing": lambda number, time: [time + 0.03 * math.sin(5 * time)],
    "of the TCP data that was acknowledged is missing": lambda n, time: [time] * (n % 40 != 20),
}


@pytest.mark.parametrize("words", FEEDS)
def test_each_trouble_gets_its_own_warning_and_no_other(tmp_path, words):
    frames = []
    for number, (time, frame) in enumerate(transfer()):
        for fed_at in FEEDS[words](number, time):
            frames.append(copy := frame.copy())
            copy.time = fed_at
    wrpcap(str(file := tmp_path / "feed.pcap"), sorted(frames, key=lambda frame: frame.time))
    said = invoke("inspect", file)
    assert [one for one in FEEDS if one in said] == [words]
    share = json.loads(invoke("inspect", file, "--json"))["missed_share"]
    assert share == pytest.approx(0.05 * ("missing" in words), abs=0.002)
