import pytest

from tests.networks import network
from whichlink.model import InputError, Network


def test_parallel_links_are_numbered_whichever_way_their_ends_are_written():
    twins = network("a-b b-a:2 a-b:3")
    assert list(twins.link_hops) == ["a--b", "b--a#2", "a--b#3"]
    assert [hop.name for hop in twins.hops_named("a--b#2")] == ["b->a#2", "a->b#2"]
    assert [hop.weight for hop in twins.hops_named("b->a#3")] == [3]


def test_each_direction_has_its_own_weight():
    uneven = Network(nodes=["a", "b"], links=[{"ends": ["a", "b"], "weight": [1, 7]}])
    assert {name: hop.weight for name, hop in uneven.hops.items()} == {"a->b": 1, "b->a": 7}


def test_all_nodes_are_edges_until_one_is_marked():
    line = network("a-b b-c")
    assert line.edge_nodes == ("a", "b", "c")
    assert line.with_edges(["c", "a"]).edge_nodes == ("a", "c")


def routes(paths, links="a-b b-c a-c"):
    explicit = network(links, paths=paths).explicit_routes
    return {pair: [hop.name for hop in route] for pair, route in explicit.items()}


def test_traffic_returns_along_a_path_unless_the_file_says_otherwise():
    there = {("a", "c"): ["a->b", "b->c"]}
    assert routes([["a", "b", "c"]]) == there | {("c", "a"): ["c->b", "b->a"]}
    assert routes([["a", "b", "c"], ["c", "a"]]) == there | {("c", "a"): ["c->a"]}
    assert routes([{"route": ["a", "b", "c"], "one_way": True}]) == there


def test_a_path_takes_the_lightest_parallel_link_or_the_named_one():
    assert routes([["a", "b"]], "a-b:2 a-b:1")["a", "b"] == ["a->b#2"]
    assert routes([{"route": ["a", "b"], "via": ["a--b"]}], "a-b:2 a-b:1")["b", "a"] == ["b->a"]


def test_names_may_hold_the_link_separators():
    odd = Network(nodes=["a--x", "b->y#2"], links=[{"ends": ["a--x", "b->y#2"]}])
    assert [hop.tail for hop in odd.hops_named("b->y#2->a--x")] == ["b->y#2"]


def test_two_things_with_one_name_are_refused():
    with pytest.raises(ValueError, match="'a--b' would name two different things"):
        Network(nodes=["a", "b", "a--b"], links=[{"ends": ["a", "b"]}])


def test_an_unknown_link_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'oslo->paris'"):
        network("oslo-paris").hops_named("oslo->pariss")
