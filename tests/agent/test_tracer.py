from ipaddress import ip_address, ip_network

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.sockets import IcmpError
from whichlink.agent.tracing.tracer import Tracer
from whichlink.model.token_bucket import TokenBucket
from whichlink.model.trace import ProbeFlow, TraceOrder


def traced(count, routers, rate=1000, address="10.9.9.9", seconds=120):
    """Return the traces, and when each probe went out with which TTL."""
    tracer = Tracer(ProbeSettings((ip_network("10.0.0.0/8"),)), TokenBucket(rate, rate))
    flows = [
        ProbeFlow(protocol="udp", address=ip_address(address), source_port=1000 + number)
        for number in range(count)
    ]
    tracer.take_up(TraceOrder(id=str(flow.source_port), flow=flow) for flow in flows)
    sent = []
    for now in (step / 20 for step in range(seconds * 20)):
        for walk in tracer.due(now):
            sent.append((now, walk.ttl))
            if walk.ttl > len(routers):
                tracer.arrived(walk)
            elif router := routers[walk.ttl - 1]:
                tracer.bounced(walk, IcmpError("expired", router), now)
    return list(tracer.finished.values()), sent


def test_a_router_gets_no_more_than_linux_answers_and_a_silent_hop_keeps_its_place():
    traces, sent = traced(30, routers := ("10.0.0.1", "", "10.0.0.3"))
    assert [(trace.hops, trace.reached) for trace in traces] == [(routers, True)] * 30
    times = [now for now, ttl in sent if ttl == 1]
    assert all(number < 6 + now for number, now in enumerate(times))


def test_the_agents_own_rate_holds_against_any_number_of_orders():
    _, sent = traced(60, ["10.0.0.1"], rate=1, seconds=20)
    assert 15 <= len(sent) <= 21


def test_nothing_goes_to_an_address_that_the_agent_does_not_allow():
    (trace,), sent = traced(1, ["10.0.0.1"], address="198.51.100.7")
    assert (sent, trace.problem) == ([], "198.51.100.7 is outside its --allow setting")
