"""What is believed of traces, and which addresses are taken for one router's."""

from ipaddress import ip_address

from whichlink.collector.topology.discovery.aliases import routers_of
from whichlink.collector.topology.discovery.ways import Way
from whichlink.model.trace import ProbeFlow, Trace

A, B = "192.0.2.1", "192.0.2.2"
AGENTS = {A: "a", B: "b"}


def believed(*traces):
    way = Way("a", A, ProbeFlow(protocol="udp", address=ip_address(B), source_port=1))
    for hops in traces:
        addresses = [f"10.0.0.{hop}" if hop != "*" else "" for hop in hops]
        way.take(Trace(id="", hops=addresses, reached=True), (), 0)
    return way.route and "".join(hop[-1:] or "*" for hop in way.route.hops)


def test_a_route_takes_two_traces_that_agree():
    assert believed("123") is None
    assert believed("123", "123") == "123"
    assert believed("123", "153", "456") is None  # as when routes change in the midst of a trace
    assert believed("123", "123", "456", "456") == "456"


def test_missed_answers_are_filled_in_and_do_not_change_a_route():
    assert believed("1*3", "12*") == "123"
    assert believed("123", "123", "1*3", "**3") == "123"


def joined(*walks, **evidence):
    walks = [[one if one in AGENTS else f"10.0.0.{one}" for one in walk] for walk in walks]
    routers = routers_of(list(map(tuple, walks)), AGENTS, **evidence)
    return sorted(sorted(int(one[7:]) for one in own) for _, own in routers if own[1:])


def test_a_subnet_that_is_seen_from_both_sides_joins_addresses():
    assert joined([A, 1, 3, 5, B], [B, 6, 4, 2, A]) == [[1, 2], [3, 4], [5, 6]]


def test_one_side_alone_is_no_evidence():
    assert joined([A, 1, 3, 5, B]) == []


def test_loopback_addresses_that_happen_to_be_neighbours_stay_apart():
    assert joined([A, 2, 3, 4, 5, B], [B, 5, 4, 3, 2, A]) == []


def test_parallel_routers_stay_apart_where_answers_come_from_the_outgoing_interface():
    # Between 1 and 7 are the routers {3, 6} and {13, 16}. Those two always answer by the first.
    there, back = ([[A, 1, x, 7, B] for x in (3, 13)], [[B, 8, x, 2, A] for x in (6, 16)])
    assert not any({3, 6} & {*own} and {13, 16} & {*own} for own in joined(*there, *back))


def test_a_common_source_of_replies_joins_addresses():
    stated = [("10.0.0.1", "10.0.0.9"), ("10.0.0.20", "10.0.0.9")]
    assert joined([A, 1, B], [B, 20, A], stated=stated) == [[1, 9, 20]]
