"""Large reports and plans are read in ways of their own, which must give the same."""

import hashlib
import json

import msgpack
import pytest

from tests.networks import leaf_spine, network
from whichlink.model import Plan, plan_json, wire
from whichlink.model.errors import InputError
from whichlink.planner import make_plan

DELAYS = dict.fromkeys(("samples", "p25_ns", "p50_ns", "p90_ns", "p99_ns", "jitter_ns"), 9)
COUNT = {"sent": 9, "lost": 1, "round_trip": DELAYS, "of_a_later_release": [1]}
SIZES = pytest.mark.parametrize("others", [0, 50])


def decoded(count, others, kind="stamp"):
    streams = {f"m{number}": COUNT for number in range(others)} | {"own": count}
    result = {"kind": kind, "streams": streams, "max_rate": 5.0}
    body = {"type": "report", "agent": "a", "plan": "p", "interval": 1, "result": result}
    report = wire.decode(msgpack.packb([1, body]))
    assert (report.result.max_rate, len(report.result.streams)) == (5, others + 1)
    return report.result.streams["own"]


@SIZES
def test_text_from_the_network_is_made_plain(others):
    reply = {"kind": "expired", "replier": "a\x1b", "rtt_ns": 5}
    texts = {"refused_at": "b\n", "repliers": ["c\x07"], "near": [reply]}
    count = decoded(COUNT | texts, others, "ttl")
    assert (count.near[0].replier, count.refused_at, count.repliers) == ("a?", "b?", ("c?",))


@SIZES
def test_a_whole_number_may_come_as_a_float(others):
    assert decoded(COUNT | {"sent": 9.0}, others) == decoded(COUNT, 0)


@SIZES
@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"lost": -1}, "own.lost"),
        ({"sent": 2**53}, "own.sent"),
        ({"round_trip": DELAYS | {"samples": 0}}, "own.round_trip.samples"),
        ({"arrival_ttl": "9" * 400}, "own.arrival_ttl"),
        ({"fates": bytes(514)}, "own.fates"),
        ({"second_opinion": "maybe"}, "own.second_opinion"),
    ],
)
def test_a_wrong_count_is_refused_with_its_place(others, change, place):
    with pytest.raises(wire.WireError, match=f"streams.{place}: "):
        decoded(COUNT | change, others)


def test_a_cut_off_beyond_64_bits_is_refused():
    count = {"flow": ["a", "b"], "since_ns": 1, "packets": 2, "packed_samples": b""}
    result = {"kind": "tap", "start_ns": 1, "end_ns": 2, "frames": 3, "dropped": 0}
    result["flows"] = [count | {"cut_off": "9" * 30}]
    body = {"type": "report", "agent": "a", "plan": "p", "interval": 1, "result": result}
    with pytest.raises(wire.WireError, match="64 bits"):
        wire.decode(msgpack.packb([1, body]))


@pytest.mark.parametrize("at_once", [1, 3, 500])
@pytest.mark.parametrize("net", [leaf_spine(), network('a-Zü"x Zü"x-😀 😀-a', ["a", "😀"])])
def test_a_plans_text_and_fingerprint_are_those_of_the_standard_library(
    tmp_path, monkeypatch, net, at_once
):
    monkeypatch.setattr(plan_json, "_AT_ONCE", at_once)
    options = {"measurements": [], "numbers": [1e-7, 1e22, 0.1], "none": {}}
    plan = make_plan(net, "passive", solver="greedy").with_fields(options=options)
    data = plan.model_dump(mode="json", exclude_none=True)
    text = json.dumps(data, indent=1, ensure_ascii=False) + "\n"
    assert plan.to_json() == text
    assert plan.fingerprint == hashlib.sha256(text.encode()).hexdigest()[:16]

    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").to_json() == text
    data["measurements"][-1]["roles"] = ["guess"]
    (tmp_path / "plan.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=rf"measurements\[{len(plan.measurements) - 1}\].roles"):
        Plan.load(tmp_path / "plan.json")
