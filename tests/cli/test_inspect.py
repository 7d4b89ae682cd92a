import json
import os
import shutil
import subprocess
from collections import Counter

import pytest
from scapy.layers.inet import TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Dot1Q

from tests.captures import ether, ip, pcap
from tests.commands import whichlink
from tests.networks import ROOT, SHARED_DATA
from whichlink.agent.tap.capture_file import CaptureFile
from whichlink.agent.tap.intake import Intake
from whichlink.agent.tap.survey import Survey
from whichlink.planner import make_plan, read_network


def inspect(tmp_path, frames, *options, cut=None):
    (tmp_path / "a.pcap").write_bytes(pcap(enumerate(map(bytes, frames)))[:cut])
    return whichlink("inspect", tmp_path / "a.pcap", *options)


def test_pairs_duplicates_and_skipped_frames(tmp_path):
    there = [ip(id=n) / UDP() for n in range(3)]
    frames = [
        *(ether() / p for p in there),
        ether() / Dot1Q() / there[0],
        ether(type=0x88CC) / bytes(40),
    ]
    frames.append(ether() / IPv6(src="fd00::1", dst="fd00::2") / UDP())
    result = json.loads(inspect(tmp_path, frames, "--json").stdout)
    assert (result["frames"], result["duplicates"], result["skipped"]) == (6, 1, {"not IP": 1})
    assert result["pairs"] == [
        {"src": "198.18.0.1", "dst": "198.19.0.2", "packets": 3},
        {"src": "fd00::1", "dst": "fd00::2", "packets": 1},
    ]


def test_a_good_mirror_and_the_ways_in_which_one_is_wrong(tmp_path):
    there = [ether() / ip(id=n) / TCP() for n in range(9)]
    back = [ether() / ip(src="198.19.0.2", dst="198.18.0.1") / TCP()]
    assert "Nothing is wrong" in inspect(tmp_path, there + back).stdout
    assert "one way only" in inspect(tmp_path, there).stdout
    assert "shows offloading" in inspect(tmp_path, [back[0] / bytes(4000)]).stdout
    assert "Nothing is wrong" in inspect(tmp_path, [back[0] / bytes(4000)], "--mtu", 9000).stdout
    done = inspect(tmp_path, there + back, cut=-5)
    assert done.stdout.startswith("9 frames: 9 packets")
    assert "a.pcap: the file is cut short" in done.stderr


def test_traffic_that_a_plan_does_not_measure(tmp_path):
    make_plan(read_network(ROOT / "examples/campus.yaml"), "passive").save(tmp_path / "plan.json")
    frames = [
        ether() / ip(src="198.51.100.1", dst=dst) / UDP() for dst in ("203.0.113.9", "198.18.0.9")
    ]
    options = ["--json", "--plan", tmp_path / "plan.json", "--tap", "north"]
    result = json.loads(inspect(tmp_path, frames, *options).stdout)
    assert [pair["dst"] for pair in result["unmatched"]] == ["198.18.0.9"]
    assert ["servers", "north"] in result["idle_flows"]


def test_bad_usage():
    assert "either a capture file or --interface" in whichlink("inspect", status=2).stderr
    assert (
        "expected vxlan or geneve" in whichlink("inspect", "x", "--unwrap", "gtp", status=2).stderr
    )


def tshark_pairs(path):
    """Each frame's first IP header, or the first after its last Ethernet header."""
    fields = ["frame.protocols", "ip.src", "ip.dst", "ipv6.src", "ipv6.dst", "ip.cur_rt"]
    command = ["tshark", "-n", "-r", path, "-Tfields", *(f"-e{field}" for field in fields)]
    command += ["-oip.defragment:FALSE", "-oipv6.defragment:FALSE"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    pairs = Counter()
    for line in lines:
        protocols, *columns, next_stop = line.split("\t")
        columns[1] = next_stop or columns[1]  # for a source route, ip.dst is not the header's
        layers = protocols.split(":")
        start = max((at for at, layer in enumerate(layers) if layer == "eth"), default=0)
        if kind := next((layer for layer in layers[start:] if layer in ("ip", "ipv6")), None):
            ends = columns[:2] if kind == "ip" else columns[2:]
            pairs[tuple(end.split(",")[layers[:start].count(kind)] for end in ends)] += 1
    return len(lines), pairs


SAMPLES = sorted((SHARED_DATA / "captures").glob("*.pcap*"))
# The packets that tshark counts and a tap does not, by the tap's reason.
DIFFERENCES = {
    # Byte for byte the same, within a millisecond.
    "big-endian-microsecond.pcap": {"duplicate": 8},
    "duplicates-identical-frames.pcap": {"duplicate": 280},
    "ipv4-fragments.pcap": {"duplicate": 14},
    # The same but for addresses of the link, tags, hop limit or checksums.
    "duplicates-routed-vlan-ipv6.pcap.gz": {"duplicate": 2612},
    "qinq-8100-udp.pcap": {"duplicate": 2},
    "raw-ip-dual-stack.pcap": {"duplicate": 1},
    # Not true copies: sent at once, and alike in all that the digest covers.
    "pcapng-mixed-link-types.pcapng": {"duplicate": 2},
    # The first fragment stands for the mirrored packet.
    "gre-ethernet-mirror-fragmented.pcap": {"later fragment of a wrapper": 39},
}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_counts_agree_with_tshark(path):
    if not shutil.which("tshark") and not os.environ.get("CI"):
        pytest.skip("tshark is not installed")
    intake, survey = Intake(bytes(16), {4789: "vxlan", 6081: "geneve"}), Survey(1500)
    everything = Survey(1500)
    for batch in CaptureFile(path).batches():
        parsed = intake.parse([batch])
        everything.add(parsed[0][0])
        for packets in intake.admit([parsed]):
            survey.add(packets)
    frames, theirs = tshark_pairs(path)
    ours = Counter({(str(p.source), str(p.destination)): p.packets for p in everything.pairs()})
    reasons = intake.counts.skipped + Counter(duplicate=intake.counts.duplicates)

    assert intake.counts.frames == frames
    assert ours <= theirs
    assert reasons.pop("not IP", 0) == frames - theirs.total()
    assert reasons == DIFFERENCES.get(path.name, {})
    assert theirs.total() - survey.packets == reasons.total()
