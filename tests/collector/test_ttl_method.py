import pytest

from tests.networks import BEJERANO_FIGURE_5, bejerano_figure_5, network, random_network
from whichlink.collector.isolate import Watch, equation_1, isolate_failures
from whichlink.collector.methods.ttl import TtlObserver
from whichlink.collector.settings import Settings
from whichlink.lab.addresses import with_lab_addresses
from whichlink.lab.scenario import lab_plan
from whichlink.model.report import ProbePair, Reply, TtlResult
from whichlink.planner.routing import Routing


def results(plan, actual):
    """What the stations see when packets follow the routes of the network `actual`."""
    routing = Routing(actual)
    pairs = {monitor.name: {} for monitor in plan.monitors}
    for measurement in plan.measurements:
        station, target = measurement.route[0], measurement.route[-1]
        route = routing.route(station, target)

        def reply(ttl, route=route, target=target):
            if not route or not ttl:
                return None
            node = route[:ttl][-1].head
            address = str(plan.network.nodes[node].address)
            return Reply(kind="echo" if node == target else "expired", replier=address, rtt_ns=ttl)

        hops = len(measurement.links)
        pairs[station][measurement.id] = [ProbePair(near=reply(hops - 1), far=reply(hops))] * 10
    return {station: TtlResult(pairs=found) for station, found in pairs.items()}


def warmed_up(plan):
    observer = TtlObserver(plan, Settings())
    observer.read(plan.measurements, results(plan, plan.network))
    return observer


def test_examples_2_to_4_isolate_the_failure_after_rerouting():
    plan = lab_plan(bejerano_figure_5(), "ttl")
    after = bejerano_figure_5(BEJERANO_FIGURE_5.replace(" a-b:2", ""))
    seen = results(plan, after)
    ids = {" ".join(measurement.route): measurement.id for measurement in plan.measurements}
    nodes = {str(node.address): name for name, node in plan.network.nodes.items()}
    assert nodes[seen["s1"].pairs[ids["s1 b a"]][0].near.replier] == "s2"  # example 2
    assert nodes[seen["s2"].pairs[ids["s2 a b c d"]][0].near.replier] == "y"  # example 3

    observer = warmed_up(plan)
    [fault] = observer.locate(observer.read(plan.measurements, seen))
    assert (fault.links, fault.kind) == (("a--b",), "down")


def test_example_4_step_by_step():
    s1 = [Watch("s1", ("s1b",), False), Watch("s1", ("s1b", "ab"), True)]
    s2 = [Watch("s2", ("s2a",), False), Watch("s2", ("s2a", "ab", "bc", "cd"), True)]
    assert equation_1(s1) == {"ab"}
    assert equation_1(s2) == {"ab", "bc", "cd"}
    assert equation_1(s1 + s2) == {"ab"}


@pytest.mark.parametrize("seed", range(40))
def test_theorem_6_any_one_failure_is_isolated_after_rerouting(seed):
    net = random_network(seed, size=9)
    net = net.with_fields(links=list({frozenset(link.ends): link for link in net.links}.values()))
    plan = lab_plan(net, "ttl")
    for name, link in net.named_links.items():
        if name not in plan.uncovered:
            after = net.with_fields(links=[other for other in net.links if other is not link])
            observer = warmed_up(plan)
            faults = observer.locate(observer.read(plan.measurements, results(plan, after)))
            assert [fault.links for fault in faults] == [(name,)]


def test_two_failures_are_both_named():
    watches = [Watch("s", path, True) for path in (("a",), ("a", "x"), ("w", "b"))]
    assert isolate_failures([*watches, Watch("s", ("w",), False)]) == [("a",), ("b",)]


LINE = lab_plan(network("a-b b-c c-d"), "ttl")


def read_line(change, observer=None):
    """The reading of b--c, after `change` was applied to its pairs."""
    seen = results(LINE, with_lab_addresses(LINE.network))["a"].pairs
    seen = seen | {"m2": change(seen["m2"])}
    readings = (observer or warmed_up(LINE)).read(LINE.measurements, {"a": TtlResult(pairs=seen)})
    return next((reading for reading in readings if reading.links == ("b--c",)), None)


def test_a_router_that_stops_answering_but_still_forwards_is_unknown():
    assert read_line(lambda pairs: [pair.with_fields(far=None) for pair in pairs]) is None


def test_a_measurement_that_never_worked_is_unknown():
    def too_far(pairs):
        return [pair.with_fields(far=pair.near) for pair in pairs]

    assert read_line(too_far).broken
    assert read_line(too_far, TtlObserver(LINE, Settings())) is None


def test_rate_limited_near_replies_are_no_failure():
    found = read_line(
        lambda pairs: [pairs[0]] + [pair.with_fields(near=None) for pair in pairs[1:]]
    )
    assert (found.broken, found.lost, found.delay_samples) == (False, 0, 1)


@pytest.mark.parametrize("replier", ["198.18.0.1", "198.18.99.99"])
def test_a_reply_from_an_interface_or_an_unlisted_address_is_accepted(replier):
    def readdress(pairs):
        return [pair.with_fields(near=pair.near.with_fields(replier=replier)) for pair in pairs]

    assert not read_line(readdress).broken


def test_a_router_that_is_often_slow_adds_no_delay():
    def slow(pairs):
        late = pairs[0].with_fields(far=pairs[0].far.with_fields(rtt_ns=10**8))
        return [late] * 6 + list(pairs[6:])

    assert read_line(slow).delay_ms == 1e-6
