"""Agents find a simulated network between them, and the collector has no plan."""

import json
from itertools import permutations

import networkx as nx
import pytest

from tests.collector.discovered import Discovering
from tests.collector.simulated import run, run_until
from tests.networks import network, random_network
from tests.web import get, served
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.collector.topology.state import PlanUpdate
from whichlink.lab.events.faults import Filter
from whichlink.model import wire

FABRIC = network(
    "a-l1 b-l1 c-l2 d-l2 e-l3 f-l3 l1-s1 l1-s2 l2-s1 l2-s2 l3-s1 l3-s2", edges="abcdef", ecmp=True
)
STAR = network("a-p p-q q-r r-b r-c", edges=("a", "b", "c"))
ONLY_TRACES = Settings(profiles=(Profile(rate=0.5),))


def settled(net=FABRIC, style="inbound", **options):
    simulator = Discovering(net, **options)
    simulator.agents.answers.error_sources = dict.fromkeys(net.nodes, style)
    run_until(
        simulator, lambda v: v.links and not v.links_in("unknown") and not v.topology.exploring
    )
    return simulator


def names(simulator, link):
    return lambda verdict: simulator.blamed([verdict]) == {frozenset([link])}


@pytest.mark.parametrize("style", ["inbound", "loopback", "outbound"])
@pytest.mark.parametrize("seed", range(4))
def test_the_map_has_the_links_on_shortest_paths_and_no_others(seed, style):
    net = random_network(seed, size=12)
    links = {frozenset(link.ends): link for link in net.links}
    net = net.with_fields(links=list(links.values()), ecmp=True).with_edges(list(net.nodes)[-5:])
    graph = nx.Graph((*link.ends, {"weight": link.weight[0]}) for link in net.links)
    truth = {
        "--".join(links[frozenset(ends)].ends)
        for pair in permutations(net.edge_nodes, 2)
        for path in nx.all_shortest_paths(graph, *pair, "weight")
        for ends in nx.utils.pairwise(path)
    }
    simulator = Discovering(net, settings=ONLY_TRACES)
    simulator.agents.answers.error_sources = dict.fromkeys(net.nodes, style)
    run(simulator, 12)
    assert simulator.found() == truth
    assert simulator.merged() == {}


@pytest.mark.parametrize("style", ["inbound", "loopback"])
def test_a_spine_link_that_loses_in_one_direction_is_named_alone(style):
    simulator = settled(style=style)
    assert len(simulator.atlas.network.nodes) == len(FABRIC.nodes)
    assert len(simulator.collector.plan.measurements) <= len(FABRIC.links)
    simulator.inject(["s2->l3:loss=5%"])
    verdicts = run_until(simulator, names(simulator, "l3--s2"), within=6)
    assert all("l3--s2" in links for links in simulator.blamed(verdicts))


@pytest.mark.parametrize("wait", [0, 12])
def test_a_reroute_is_no_incident_and_a_fault_after_it_is_named(wait):
    simulator = settled()
    simulator.drain("l1--s1")
    assert simulator.blamed(run(simulator, wait)) == set()
    simulator.inject(["l1--s2:loss=5%"])
    verdicts = run_until(simulator, names(simulator, "l1--s2"), within=12)
    assert all("l1--s2" in links for links in simulator.blamed(verdicts))
    assert simulator.found() == set(FABRIC.link_hops) - {"l1--s1"}


def test_a_link_that_comes_back_is_measured_again():
    simulator = settled(settings=ONLY_TRACES)
    simulator.drain("l1--s1")
    run_until(simulator, lambda _: "l1--s1" not in simulator.found())
    simulator.drain()
    run_until(simulator, lambda _: not simulator.collector.plan.uncovered)
    assert simulator.found() == set(FABRIC.link_hops)


def test_a_dead_link_that_routes_keep_to_is_down():
    simulator = settled()
    simulator.inject(["l2--s1:down"])
    verdicts = run_until(simulator, names(simulator, "l2--s1"), within=6) + run(simulator, 5)
    assert [fault.kind for fault in verdicts[-1].faults] == ["down"]


def test_a_silent_router_makes_a_stretch_and_no_link_across_it():
    silent = Filter(kind="filter", node="q", packets="from", protocol="time-exceeded")
    simulator = settled(STAR, "loopback", events=[silent])
    p, r = (str(simulator.real.nodes[name].address) for name in "pr")
    ends = {frozenset(link.ends) for link in simulator.atlas.network.links}
    assert {frozenset([p, f"[{p}*{r}]"]), frozenset([r, f"[{p}*{r}]"])} < ends
    assert frozenset([p, r]) not in ends


def test_agents_come_and_go_and_the_names_and_the_incident_stay():
    simulator = Discovering(FABRIC)
    simulator.silent = {"b", "f"}
    run(simulator, 8)
    simulator.inject(["l2--s2:loss=10%"])
    (fault,) = run_until(simulator, names(simulator, "l2--s2"))[-1].faults
    simulator.silent = {"d"}
    verdicts = run(simulator, 14)
    assert {(f.incident, f.links) for one in verdicts for f in one.faults} == {
        (fault.incident, fault.links)
    }
    assert all(verdict.faults for verdict in verdicts[:1] + verdicts[-1:])
    assert simulator.found() == set(FABRIC.link_hops) - {"d--l2"}
    assert not verdicts[-1].agents["d"]


def test_the_map_and_an_incident_outlast_a_restart(tmp_path):
    simulator = settled(store=(store := Store(tmp_path / "db")))
    simulator.inject(["l1--s1:loss=10%"])
    (fault,) = run_until(simulator, names(simulator, "l1--s1"))[-1].faults
    links = set(simulator.atlas.network.link_hops)
    simulator.service.stop(simulator.now())
    store.close()
    simulator.start_collector(simulator.settings, store := Store(tmp_path / "db"), Mesh())
    assert set(simulator.atlas.network.link_hops) == links
    for verdict in run(simulator, 4):
        assert [(one.incident, one.links) for one in verdict.faults] == [
            (fault.incident, fault.links)
        ]
    store.close()


def test_a_network_file_gives_names_ports_and_labels_also_to_an_open_incident():
    simulator = settled()
    simulator.inject(["l1--s1:loss=10%"])
    (fault,) = run_until(simulator, names(simulator, "l1--s1"))[-1].faults
    extras = {"interfaces": ["swp1", "swp9"], "labels": {"circuit": "C-17"}}
    links = [
        link.with_fields(**extras) if name == "l1--s1" else link
        for name, link in simulator.real.named_links.items()
    ]
    update = PlanUpdate(simulator.now(), file=simulator.real.with_fields(links=links))
    simulator.collector.follow(update, simulator.now(), is_live=False)
    (renamed,) = run(simulator, 6)[-1].faults
    assert set(simulator.atlas.network.nodes) == set(FABRIC.nodes)
    assert (renamed.incident, set(renamed.links[0].split("--"))) == (fault.incident, {"l1", "s1"})
    with served(simulator) as url:
        shown = json.loads(get(f"{url}/api/v1/network"))["links"]
    (link,) = (one for one in shown if one.get("labels"))
    assert dict(zip(link["ends"], link["interfaces"], strict=True)) == {"l1": "swp1", "s1": "swp9"}
    assert link["labels"] == {"circuit": "C-17"}


def test_an_agent_that_cannot_trace_is_told_why_it_is_refused():
    simulator = Discovering(STAR)
    heartbeat = wire.encode(wire.Heartbeat(agent="old", revision=None))
    ((_, answer),) = simulator.service.receive(b"old", heartbeat, simulator.now())
    assert "takes a newer agent" in wire.decode(answer).reason
