import json

import pytest

from tests.networks import ROOT
from whichlink.model import InputError
from whichlink.planner import read_network

BASE = "nodes:\n  oslo: {}\n  paris:\n  rome: {}\nlinks:\n  - {ends: [oslo, paris]}\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "net.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(path)

    return read


def test_every_key_is_read():
    campus = read_network(ROOT / "examples/campus.yaml")
    assert campus.edge_nodes == ("north", "south", "servers")
    assert str(campus.nodes["servers"].prefixes[0]) == "203.0.113.0/24"
    assert not campus.nodes["core1"].station
    assert not campus.named_links["core1--core2"].tap
    assert campus.hops["core1->north"].weight == 10
    assert {str(a): n for a, n in campus.address_owners.items()}["192.0.2.129"] == "core1"
    assert (campus.demands[1].source, campus.demands[1].rate) == ("servers", 35000)


def test_a_network_written_as_json_is_the_same(read):
    campus = read_network(ROOT / "examples/campus.yaml")
    assert read(json.dumps(campus.as_data())) == campus


def test_names_stay_text(read):
    names = ["NO", "007", "1.10", "Zürich", "null", "1e3", "2001-01-01", "true"]
    nodes = "".join(f"  {name}:\n" for name in names)
    links = "".join(f"  - ends: [{name}, NO]\n" for name in names[1:])
    found = read(f"nodes:\n{nodes}links:\n{links}")
    assert list(found.nodes) == names
    assert list(found.link_hops) == [f"{name}--NO" for name in names[1:]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_byte_order_marks_and_crlf_make_no_difference(read, encoding):
    assert read(BASE.replace("\n", "\r\n").encode(encoding)) == read(BASE)


def test_anchors_and_merges(read):
    found = read("nodes: {a: &pop {edge: yes}, b: {<<: *pop, station: no}}\nlinks: []")
    assert (found.nodes["b"].edge, found.nodes["b"].station) == (True, False)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BASE + "  - {ends: [oslo, pari]}", r":7: links\[1\].ends: unknown node 'pari'.*'paris'\?"),
        (
            BASE + "  - {ends: [oslo, rome], wieght: 2}",
            r":7: .*key 'wieght'; did you mean 'weight'",
        ),
        (BASE + "  - {ends: [oslo, rome], weight: -1}", r":7: .*greater than 0, got '-1'"),
        (BASE + "  - {ends: [oslo, rome], weight: nan}", r":7: .*finite"),
        (BASE + "  - {ends: [oslo, oslo]}", r":7: .*'oslo' is at both ends"),
        (BASE + "  - {ends: [oslo, rome, paris]}", r":7: .*at most 2 items"),
        (BASE + "  - {weight: 1}", r":7: links\[1\].ends: this is required"),
        (BASE + "paths: [[oslo, rome]]", r":7: paths\[0\]: no link joins 'oslo' and 'rome'"),
        (BASE + "paths: [[oslo, paris, oslo]]", r":7: .*passes 'oslo' twice"),
        (BASE + "paths: [{route: [oslo, paris], via: [x]}]", r":7: .*'x' is no link of this path"),
        (BASE + "demands: [{from: oslo, to: x, rate: 1}]", r":7: .*unknown node 'x'"),
        (BASE + "format: 2\nnew: 1", r":7: format: this release reads format 1"),
        (BASE + "nodes: {}", r":7: the key 'nodes' is repeated"),
        (BASE.replace("{}", "{address: 10.0.0.1}"), r":4: .*10.0.0.1 already belongs to 'oslo'"),
        (BASE.replace("{}", "{prefixes: [10.0.0.1/8]}"), r":2: .*10.0.0.1/8 has host bits set"),
        (BASE.replace("rome", '"\\e[2J"'), r"control characters"),
        (BASE + "  - {ends: [oslo", r":\d: not valid YAML"),
        (BASE.replace("rome", "Zürich").encode("cp1252"), r":4: byte 0xfc is not UTF-8"),
        ("", "not a network file"),
        ("[" * 100 + "]" * 100, "nested over 32 levels"),
        ("a: &a [*a]", "aliases expand"),
        (BOMB, "aliases expand"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_files_are_refused_with_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"net.yaml.*{message}"):
        read(content)
