import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from whichlink.model import wire

COUNT = {"flow": ["a", "b"], "since_ns": 1, "packets": 2**40, "packed_samples": bytes(range(48))}
TAP_RESULT = {
    "kind": "tap",
    "start_ns": 1,
    "end_ns": 2,
    "frames": 3,
    "dropped": 0,
    "flows": [COUNT],
}
DELAYS = dict.fromkeys(("samples", "p25_ns", "p50_ns", "p90_ns", "p99_ns", "jitter_ns"), 9)
PROBES = {"sent": 9, "lost": 1, "round_trip": DELAYS}
NEAR = {"near": [{"kind": "expired", "replier": "198.19.0.1", "rtt_ns": 5, "mpls_labels": [16]}]}
TAP_TASK = {
    "kind": "tap",
    "digest_key": bytes(16),
    "prefixes": [{"prefix": "198.18.0.0/24", "node": "a"}, {"prefix": "fd00::/64", "node": None}],
    "flows": [["a", "Zürich"]],
    "samples_per_flow": 8,
}
STREAM = {"id": "m1", "address": "fd00::2", "rate": 10}
TTL_TASK = {"kind": "ttl", "streams": [STREAM | {"hops": 3}], "timeout_s": 0.5}
STAMP_TASK = {
    "kind": "stamp",
    "streams": [STREAM | {"via": ["fd00::3"], "source": "fd00::1"}],
    "timeout_s": 0.5,
    "peers": ["fd00::/64"],
}
MESSAGES = [
    wire.Heartbeat(agent="a", revision=None),
    wire.Report(agent="a", plan="p", interval=7, result=TAP_RESULT),
    wire.Report(
        agent="a", plan="p", interval=7, result={"kind": "ttl", "streams": {"m": PROBES | NEAR}}
    ),
    wire.Report(
        agent="a", plan="p", interval=7, result={"kind": "stamp", "streams": {"m": PROBES}}
    ),
    wire.Assignment(revision="r", plan="p", interval_s=1, task=STAMP_TASK),
    wire.Assignment(revision="r", plan="p", interval_s=1, task=TAP_TASK),
    wire.Assignment(revision="r", plan="p", interval_s=1, task=TTL_TASK),
    wire.Acknowledgement(),
    wire.Refusal(reason="no"),
]


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: message.type)
def test_messages_survive_the_wire(message):
    assert wire.decode(wire.encode(message)) == message


def test_the_documented_encoding_is_read_and_new_keys_are_ignored():
    data = msgpack.packb([1, {"type": "heartbeat", "agent": "a", "revision": None, "new": 1}])
    assert wire.decode(data) == MESSAGES[0]


def test_another_version_is_told_apart_from_garbage():
    with pytest.raises(wire.VersionError, match="protocol 2, this side 1"):
        wire.decode(msgpack.packb([2, "anything", "at all"]))


def test_torn_samples_are_refused():
    result = TAP_RESULT | {"flows": [COUNT | {"packed_samples": bytes(25)}]}
    body = {"type": "report", "agent": "a", "plan": "p", "interval": 1, "result": result}
    with pytest.raises(wire.WireError, match="25 bytes are no whole number of samples"):
        wire.decode(msgpack.packb([1, body]))


@given(st.sampled_from(MESSAGES), st.integers(0, 300), st.integers(0, 9), st.binary(max_size=9))
def test_mutated_bytes_give_a_message_or_a_wire_error(message, at, cut, inserted):
    data = wire.encode(message)
    at %= len(data)
    try:
        outcome = wire.decode(data[:at] + inserted + data[at + cut :])
    except wire.WireError as error:
        outcome = error
    assert isinstance(outcome, wire.Message | wire.WireError)
