import json
from unicodedata import normalize

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.networks import ROOT
from whichlink.model import InputError, Network, network_file
from whichlink.planner import read_network
from whichlink.planner.formats.native import to_yaml

BASE = "nodes:\n  oslo: {}\n  paris:\n  rome: {}\nlinks:\n  - {ends: [oslo, paris]}\n"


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
    found = read("nodes: {a: &p {edge: yes}, b: {<<: *p, station: no}}\nlinks: [ends: [a, b]]")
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
        (BASE + "  - {ends: [oslo, rome], weight: -1}", r":7: .*or equal to 0, got '-1'"),
        (BASE + "  - {ends: [oslo, rome], weight: nan}", r":7: .*finite"),
        (BASE + "  - {ends: [oslo, rome, paris]}", r":7: .*at most 2 items"),
        (BASE + "  - {weight: 1}", r":7: links\[1\].ends: this is required"),
        (BASE + "paths: [[oslo, rome]]", r":7: paths\[0\]: no link joins 'oslo' and 'rome'"),
        (BASE + "paths: [[oslo, paris, oslo]]", r":7: .*passes 'oslo' twice"),
        (BASE + "paths: [{route: [oslo, paris], via: [x]}]", r":7: .*'x' is no link of this path"),
        (BASE + "demands: [{from: oslo, to: x, rate: 1}]", r":7: .*unknown node 'x'"),
        (BASE + "links2: []", r":7: .*unknown key 'links2'; did you mean 'links'"),
        ('{"nodes": ["a"],\n"nodes": ["b"]}', r":2: the key 'nodes' is repeated"),
        (BASE.replace("{}", "{prefixes: [10.0.0.0/8]}"), r":4: .*/8 already belongs to 'oslo'"),
        (BASE + "format: 2\nnew: 1", r":7: format: this release reads format 1"),
        (BASE + "nodes: {}", r":7: the key 'nodes' is repeated"),
        (BASE.replace("{}", "{address: 10.0.0.1}"), r":4: .*10.0.0.1 already belongs to 'oslo'"),
        (BASE.replace("{}", "{prefixes: [10.0.0.1/8]}"), r":2: .*10.0.0.1/8 has host bits set"),
        (BASE.replace("rome", '"\\e[2J"'), r"control characters"),
        (BASE + "  - {ends: [oslo", r":\d: not valid YAML"),
        (BASE.replace("rome", "Москва").encode("cp1251"), r":4: byte 0xcc is not UTF-8"),
        ("", "the file is empty"),
        ("nodes: " + "[" * 100 + "]" * 100, "nested over 32 levels"),
        ("nodes: &a [*a]", "no finished value has the anchor &a"),
        (BASE + BOMB, "aliases expand"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_files_are_refused_with_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"file1.*{message}"):
        read(content)


names = st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=6).map(
    lambda name: normalize("NFC", name)
)
amounts = st.floats(0, 1e15)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        names | st.sampled_from(["<<", "~", "no", "1e3"]), min_size=2, max_size=2, unique=True
    ),
    amounts,
    amounts,
)
def test_what_is_written_is_read_back_by_us_and_by_other_yaml_readers(read, ends, one, other):
    network = Network(
        nodes={ends[0]: {"position": [-one, other], "prefixes": ["fd00::/8"]}, ends[1]: {}},
        links=[{"ends": ends, "weight": [one, other]}, {"ends": ends[::-1], "tap": False}],
        paths=[{"route": ends, "one_way": True}],
        demands=[{"from": ends[0], "to": ends[1], "rate": one}],
        ecmp=False,
    )
    assert read(to_yaml(network)) == network
    assert yaml.safe_load(to_yaml(network)) == network.as_data()


SCHEMA = json.loads((ROOT / "docs/network.schema.json").read_text())


def test_the_published_schema_has_just_the_models_keys():
    assert SCHEMA["properties"].keys() == network_file.NetworkFile.model_fields.keys()
    for name in ("Node", "Link", "Path", "Demand"):
        fields = getattr(network_file, name).model_fields
        keys = {field.alias or key for key, field in fields.items()}
        assert SCHEMA["$defs"][name.lower()]["properties"].keys() == keys


def test_the_published_schema_accepts_the_examples_and_refuses_a_typo():
    for path in [*ROOT.glob("examples/*.yaml"), ROOT / "lab/isp.yaml"]:
        jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)
        jsonschema.validate(read_network(path).as_data(), SCHEMA)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"links": [{"ends": ["a", "b"], "wieght": 1}]}, SCHEMA)
