"""A planned collector has its routes traced, and says where they are not the file's."""

import pytest

from tests.networks import network
from whichlink.collector.topology.survey import Survey
from whichlink.lab.experiment import lab_plan
from whichlink.model import wire
from whichlink.model.trace import Trace

NETWORK = network("a-p p-b a-q:2 q-b:2", edges="ab")


@pytest.mark.parametrize(("by", "differences"), [("p", 0), ("", 0), ("q", 1)])
def test_only_another_router_is_a_difference(by, differences):
    plan = lab_plan(NETWORK, "end-to-end")
    (measurement,), survey, traces = plan.measurements, Survey(plan, 10), ()
    hop = by and str(plan.network.nodes[by].address)
    for now in range(120):
        beat = wire.Heartbeat(agent=measurement.route[0], revision=None, traces=traces)
        orders = answer.traces if (answer := survey.hear(beat, True, now)) else ()
        traces = tuple(Trace(id=order.id, hops=[hop], reached=True) for order in orders)
    found = [one.traced[1:-1] for one in survey.differences.values()]
    assert found == [(by,)] * differences
