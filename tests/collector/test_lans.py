"""A LAN is no hop and no monitor, and each of its ports is a link. All is simulated."""

import pytest
import yaml

from tests.collector.simulated import healthy, is_calm, run, run_until
from tests.networks import network, random_network
from tests.verdicts import blamed
from whichlink.collector.topology.merging import updated
from whichlink.lab.experiment import lab_plan
from whichlink.model import InputError, Network
from whichlink.planner import make_plan, read_network


def with_lan(net, *lans):
    return net.with_fields(nodes=net.nodes | {name: {"lan": True} for name in lans})


SWITCHED = with_lan(network("a-r r-s s-b s-c", edges="abc"), "s")


@pytest.mark.parametrize("effect", ["loss=10%", "delay=20ms", "down"])
@pytest.mark.parametrize("method", ["ttl", "end-to-end", "source-routed"])
def test_each_port_is_one_subject_and_its_incident_closes(method, effect):
    options = {"installed": ["a"]} if method == "ttl" else {}
    plan, simulator = healthy(lab_plan(SWITCHED, method, **options))
    assert not plan.uncovered
    for port in ("r--s", "s--b"):
        simulator.inject([f"{port}:{effect}"])
        verdicts = run(simulator, 8)
        [fault] = verdicts[-1].faults
        assert port in fault.links
        assert fault.links == (port,) or method != "ttl"
        simulator.heal()
        verdicts += run_until(simulator, is_calm, 40)
        assert all(port in one for one in blamed(verdicts))


def test_a_port_that_leads_to_one_router_only_is_listed_as_ambiguous():
    net = with_lan(network("a-s s-b"), "s")
    plan = make_plan(net, "ttl")
    assert ([m.route for m in plan.measurements], plan.ambiguous) in (
        ([("a", "s", "b")], (("a--s", "s--b"),)),
        ([("b", "s", "a")], (("a--s", "s--b"),)),
    )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", ["ttl", "end-to-end", "passive", "source-routed"])
def test_no_plan_has_a_monitor_or_a_target_on_a_lan(method, seed):
    net = random_network(seed, 8)
    lan = max(net.nodes, key=lambda name: sum(name in link.ends for link in net.links))
    net = with_lan(net.with_edges(net.nodes), lan).with_fields(ecmp=bool(seed % 2))
    plan = make_plan(net, method, solver="greedy")
    assert lan not in {monitor.name for monitor in plan.monitors}
    assert method == "passive" or lan not in {m.route[-1] for m in plan.measurements}
    assert set(plan.links) - set(plan.uncovered) <= set(plan.measured_links)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nodes: {a: {}, s: {lan: true, edge: true}}\nlinks: [{ends: [a, s]}]", "a LAN is no host"),
        ("nodes: [a, s]\nlinks: [{ends: [a, s], addresses: [10.0.0.1]}]", "one for each end"),
    ],
)
def test_a_wrong_lan_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "net.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / "net.yaml")


def test_a_containerlab_bridge_is_a_lan_whose_ports_keep_their_addresses(tmp_path):
    nodes = {"a": {}, "b": {}, "br": {"kind": "bridge"}}
    links = [
        {"endpoints": ["a:e1", "br:e1"], "ipv4": ["10.0.0.1/24"]},
        {"endpoints": ["br:e2", "b:e1"]},
    ]
    path = tmp_path / "lab.clab.yml"
    path.write_text(yaml.safe_dump({"topology": {"nodes": nodes, "links": links}}))
    net = read_network(path)
    assert (net.lans, net.owners) == ({"br"}, {"10.0.0.1": "a"})
    assert [link.weight for link in net.links] == [(1, 0), (0, 1)]


ADDRESSES = {"a": "10.0.0.1", "b": "10.0.0.2", "c": "10.0.0.3"}


def as_ports(lan, routers):
    links = [{"ends": [r, lan], "weight": [1, 0], "addresses": [ADDRESSES[r]]} for r in routers]
    return Network(nodes={lan: {"lan": True}} | dict.fromkeys(routers), links=links)


def as_pairs(*pairs):
    links = [{"ends": list(pair), "addresses": [ADDRESSES[r] for r in pair]} for pair in pairs]
    return Network(nodes=dict.fromkeys("".join(pairs)), links=links)


@pytest.mark.parametrize(
    ("planned", "listed", "withdrawn"),
    [
        (as_ports("s", "abc"), as_ports("lan-10.0.0.2", "abc"), set()),
        (as_ports("s", "abc"), as_pairs("ab"), {"c--s"}),
        (as_pairs("ab", "ac", "bc"), as_ports("lan-10.0.0.2", "abc"), set()),
    ],
    ids=["another designated router", "a dead port", "a plan of the first release"],
)
def test_only_a_port_that_the_routers_no_longer_list_is_withdrawn(planned, listed, withdrawn):
    net, found = updated(planned, listed, is_live=True)
    assert (found, list(net.link_hops)) == (withdrawn, list(planned.link_hops))
