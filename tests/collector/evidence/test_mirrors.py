"""A tap that gets no frames: is its mirror broken, or its site cut off?"""

import pytest

from whichlink.collector.evidence.passive.feeds.silence import Mirrors
from whichlink.model.report import TapResult

# For an interval: whether c's tap has frames, a's traffic reaches it, and c's reaches a.
STEPS = {"fine": (1, 1, 1), "one-way": (1, 1, 0), "no-mirror": (0, 0, 1), "dark": (0, 0, 0)}
STEPS["retrying"] = 1, 0, 0


def result(frames, *seen):
    flows = [
        {"flow": flow, "since_ns": 0, "packets": 1, "packed_samples": bytes(24 * is_seen)}
        for flow, is_seen in zip((("a", "c"), ("c", "a")), seen, strict=True)
    ]
    return TapResult(start_ns=0, end_ns=1, frames=frames, dropped=0, flows=flows)


@pytest.mark.parametrize(
    ("history", "is_blind"),
    [
        ("fine fine dark", False),
        ("fine fine retrying dark retrying dark", False),
        ("fine fine no-mirror", True),
        ("fine fine no-mirror dark", True),  # the mirror went first
        ("one-way one-way dark", True),  # no other tap is a witness
        ("fine fine one-way one-way one-way dark", True),  # the site had stopped long before
        ("one-way fine dark", True),  # it sends too seldom to be missed
    ],
)
def test_only_a_site_that_stops_along_with_its_tap_is_cut_off(history, is_blind):
    mirrors = Mirrors(["a", "c"])
    for frames, receives, sends in map(STEPS.get, history.split()):
        results = {"a": result(1, 1, sends), "c": result(frames, receives, frames)}
        blind = mirrors.blind(results)
    assert blind == ({"c"} if is_blind else set())
