"""An agent whose reports are well-formed, and hold any numbers at all."""

import json
import random

import msgpack
import pytest

from tests.collector.simulated import run
from tests.networks import leaf_spine, network
from whichlink.collector.export.metrics import Metrics
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator

EXTREMES = (0, 1, 7, 10**6, 2**53 - 1) * 4 + (2**63 - 1, 2**64 - 1, -1, -(2**63) + 1)
LINE = network("a-x x-b x-c", edges="abc")


def distorted(value, rng):
    if isinstance(value, dict):
        return {key: distorted(item, rng) for key, item in value.items()}
    if isinstance(value, list):
        return [distorted(item, rng) for item in value]
    if rng.random() > 0.2:
        return value
    if isinstance(value, bytes):  # the digests stay, so that samples still match
        fields = [value[at : at + 8] for at in range(0, len(value), 8)]
        return b"".join(rng.randbytes(8) if n % 3 else field for n, field in enumerate(fields))
    if isinstance(value, float):
        return rng.choice((0.0, 1e308))
    return rng.choice(EXTREMES) if type(value) is int else value


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("method", "net"),
    [(method, LINE) for method in ("passive", "ttl", "end-to-end", "source-routed", "flows")]
    + [("passive", leaf_spine(2))],
)
def test_the_collector_goes_on_judging_and_serving(method, net):
    plan, rng = lab_plan(net, method), random.Random(0)
    simulator = Simulator(plan, Settings(interval_s=1))
    before, receive = run(simulator, 5)[-1], simulator.service.receive

    def receive_distorted(peer, data, now):
        version, message = msgpack.unpackb(data)
        if message["type"] == "report" and message["agent"] == plan.monitors[0].name:
            message["result"] = distorted(message["result"], rng)
        return receive(peer, msgpack.packb([version, message]), now)

    simulator.service.receive = receive_distorted
    for number in range(1, 61):
        verdict = simulator.next_verdict()
        assert verdict.interval == before.interval + number
        json.dumps(verdict.as_data(), allow_nan=False)
        assert list(Metrics(simulator.service, "").collect())
