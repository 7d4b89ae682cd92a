"""A tap learns how late its mirror's copies come, and takes no host's repeats for such."""

import numpy as np
import pytest
from scapy.layers.inet import TCP, UDP
from scapy.layers.inet6 import IPv6

from tests.captures import ether, frames, ip
from whichlink.agent.tap.intake import Intake

MS = 10**6


def taken(intake, timed, batch=25):
    """Return the times of the packets that count."""
    timed = sorted(timed, key=lambda one: one[0])
    kept = []
    for start in range(0, len(timed), batch):
        times_ns, items = zip(*timed[start : start + batch], strict=True)
        kept += intake.packets(frames(*items, times_ns=np.array(times_ns))).times_ns.tolist()
    return kept


def datagrams(count, version=4):
    header = ip if version == 4 else lambda id: IPv6(src="fd00::1", dst="fd00::2")
    return [bytes(ether() / header(id=n + 1) / UDP() / n.to_bytes(4)) for n in range(count)]


@pytest.mark.parametrize(("late_ms", "version", "one_in"), [(12, 4, 1), (200, 4, 10), (40, 6, 2)])
def test_late_copies_count_once_as_soon_as_they_are_learned(late_ms, version, one_in):
    originals = [(n * 2 * MS, one) for n, one in enumerate(datagrams(1000, version))]
    copies = [(ns + late_ms * MS + 1, one) for ns, one in originals[::one_in]]
    intake = Intake(bytes(16))
    kept = taken(intake, originals + copies)
    assert [ns for ns in kept if ns > 1000 * MS] == [ns for ns, _ in originals if ns > 1000 * MS]
    counts = intake.take_counts()
    assert (counts.copies_late_ns, counts.has_copies_left) == (late_ms * MS + 1, True)
    taken(intake, [(3000 * MS, originals[0][1])])
    assert not intake.counts.has_copies_left
    taken(intake, [(100_000 * MS, originals[0][1])])
    assert not intake.counts.copies_late_ns


def test_keepalives_and_unchanged_retransmissions_are_no_copies():
    keepalive = bytes(ether() / ip(id=1) / UDP())
    segments = [
        bytes(ether() / IPv6(src="fd00::1", dst="fd00::2") / TCP(seq=n, flags="A"))
        for n in range(300)
    ]
    timed = [(n * 10 * MS, keepalive) for n in range(100)]
    timed += [(n * 3 * MS, one) for n, one in enumerate(segments)]
    timed += [(n * 3 * MS + 200 * MS, segments[n]) for n in range(0, 300, 10)]
    intake = Intake(bytes(16))
    assert len(taken(intake, timed)) == len(timed)
    assert not intake.counts.copies_late_ns
