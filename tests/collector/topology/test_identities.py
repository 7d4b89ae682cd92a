"""Nodes and links keep their ids through changes of the network file."""

import random

import pytest

from tests.networks import network, random_network
from whichlink.collector.topology.identities import Identities
from whichlink.lab.addresses import with_lab_addresses
from whichlink.model import Network


def names_after(*networks):
    identities = Identities()
    for one in networks:
        stored = identities.after(one, {}).model_dump_json()
        identities = Identities.model_validate_json(stored)
    return identities.names


def renamed(net, new):
    return net.with_fields(
        nodes={new.get(name, name): node for name, node in net.nodes.items()},
        links=[k.with_fields(ends=[new.get(end, end) for end in k.ends]) for k in net.links],
    )


@pytest.mark.parametrize("seed", range(20))
def test_with_addresses_any_shuffle_of_the_names_keeps_every_id(seed):
    before = with_lab_addresses(random_network(seed, size=8))
    new = dict(zip(before.nodes, random.Random(seed).sample(list(before.nodes), 8), strict=True))
    after = renamed(before, new)
    names = names_after(before, after)
    assert {names.id_of(new[old]) == old for old in before.nodes} == {True}
    assert [names.id_of(hop) for hop in after.hops] == list(before.hops)


def test_a_router_with_only_a_name_is_known_by_its_place_and_its_old_name_finds_it():
    names = names_after(network("a-m m-b"), network("a-core core-b"))
    assert (names.id_of("core"), names.id_of("core->b")) == ("m", "m->b")
    assert [names.current(old) for old in ("a--m", "m--a", "b->m")] == [
        *("a--core", "a--core", "b->core")
    ]


def test_a_link_that_is_written_the_other_way_round_keeps_its_directions():
    names = names_after(network("a-b"), network("b-a"))
    assert [names.id_of(name) for name in ("b--a", "a->b", "b->a")] == ["a--b", "a->b", "b->a"]


@pytest.mark.parametrize(
    "mark",
    [
        lambda n: {"interfaces": [f"et{n}", f"xe{n}"]},
        lambda n: {"labels": {"circuit": f"C{n}"}},
        lambda n: {"id": f"cable{n}"},
    ],
)
def test_the_second_of_two_parallel_links_keeps_its_id_when_the_first_goes(mark):
    def with_cables(*numbers):
        return Network(nodes=["a", "b"], links=[{"ends": ["a", "b"]} | mark(n) for n in numbers])

    assert names_after(with_cables(1, 2), with_cables(2)).id_of("a--b") == "a--b#2"


def test_another_given_id_makes_a_new_node_of_the_same_name():
    old, new = (Network(nodes={"a": {"id": id}}) for id in ("one", "two"))
    assert names_after(old, new).id_of("a") != "a"
    assert names_after(old, new, old).id_of("a") == "a"


@pytest.mark.parametrize("more", [{}, {"id": "new cable"}])
def test_a_subnet_that_is_used_again_elsewhere_brings_no_history_along(more):
    def with_the_subnet_on(*ends, **keys):
        link = {"ends": ends, "addresses": ["192.0.2.0", "192.0.2.1"]} | keys
        return Network(nodes=["x", *ends], links=[link])

    networks = with_the_subnet_on("a", "b"), Network(nodes=["x"])
    assert names_after(*networks, with_the_subnet_on("c", "d", **more)).id_of("c--d") == "c--d"


def test_a_link_that_others_prove_to_be_keeps_its_id():
    before = Identities().after(network("a-p b-q p-x q-x"), {})
    joined = {"q": "p", "b--q": "b--p", "q--x": "p--x"}
    after = before.after(network("a-p b-p p-x"), joined)
    assert [after.names.id_of(name) for name in ("p", "p--x", "b--p")] == ["p", "p--x", "b--q"]
    assert after.merged == {"q": "p", "q--x": "p--x"}
