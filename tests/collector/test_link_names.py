import pytest

from whichlink.collector.link_names import link_named, links_found
from whichlink.model import InputError, Network

NETWORK = Network(
    nodes={"a": {"address": "198.19.0.1"}, "b": {}, "c": {}, "d": {}},
    links=[
        {"ends": ["a", "b"], "interfaces": ["Ethernet1", "GigabitEthernet0/1"]},
        {"ends": ["c", "d"], "interfaces": ["eth1", None], "labels": {"circuit": "C-17"}},
        {"ends": ["c", "d"], "addresses": ["198.18.0.0", "198.18.0.1"]},
    ],
)


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("B -- A", "b--a"),
        ("b > a", "b->a"),
        ("b a", "a--b"),
        ("Gi0/1", "a--b"),
        ("b:gi 0/1", "a--b"),
        ("Ethernet1", "a--b"),
        ("eth1", "c--d"),
        ("c-17", "c--d"),
        ("198.18.0.1", "c--d#2"),
        ("nothing", "nothing"),
    ],
)
def test_one_link_has_many_names(text, link):
    assert link_named(NETWORK, text) == link


@pytest.mark.parametrize("text", ["Et1", "c d"])
def test_a_name_of_several_links_is_refused(text):
    with pytest.raises(InputError, match="fits several links"):
        link_named(NETWORK, text)


def test_a_search_keeps_to_a_direction_only_where_those_are_judged_apart():
    assert links_found(NETWORK, NETWORK.hops, "b -> a") == ["b->a"]
    assert links_found(NETWORK, NETWORK.link_hops, "b->a") == ["a--b"]
    assert links_found(NETWORK, NETWORK.link_hops, "198.19.0.1") == ["a--b"]
