"""Reading scenario files, and the networks and places that come of them."""

import json

import pytest

from tests.commands import invoke
from tests.lab.scenario_files import SCENARIOS, probing, written
from whichlink.lab.events.faults import Down
from whichlink.lab.scenarios.case import load_case
from whichlink.planner.routing import Routing

LOSS = {"kind": "loss", "link": "m->n", "at": "1s"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"format": 2}, "case.yaml:1: format: this release reads format 1"),
        ({"format": None}, "format: this is required"),
        ({"duraton": "1s"}, "unknown key 'duraton'; did you mean 'duration'?"),
        ({"duration": 10}, "case.yaml:5: duration: expected a duration such as 20ms, got '10'"),
        ({"method": "flows"}, "method: the flows method names no link"),
        ({"method": "ping"}, "method: unknown method 'ping'"),
        ({"network": "gone.yaml"}, "gone.yaml: cannot read it"),
        ({"network": None}, "network: give a network with links"),
        ({"network": {"nodes": list("abc"), "links": [{"ends": list("ab")}]}}, "have no way"),
        ({"told": {"network": {"nodes": ["z"]}}}, "told.network: unknown node 'z'"),
        ({"lans": ["m", "n"]}, "lans[0]: two LANs that are linked"),
        ({"tunnels": [["m", "m"]]}, "tunnels[0]: 'm' is at both ends"),
        ({"stations": ["a"]}, "stations: the passive method has none"),
        ({"agents": {"m": {}}}, "agents.m: unknown agent 'm'"),
        ({"agents": {"a": {"allow": ["all"]}}}, "agents.a.allow[0]:"),
        ({"profiles": ["voice"]}, "profiles: --profile shapes probes"),
        ({"events": [{"kind": "los"}]}, "events[0].kind: unknown kind 'los'; the kinds are loss,"),
        ({"events": ["loss"]}, "events[0]: expected a mapping"),
        ({"events": [LOSS | {"shar": "1%"}]}, "case.yaml:9: events[0].shar: unknown key"),
        ({"events": [LOSS | {"share": "101%"}]}, "events[0].share: expected more than 0%"),
        ({"events": [LOSS | {"link": "m->n; drop"}]}, "events[0].link: unknown link"),
        ({"events": [LOSS | {"protocol": "udp; drop"}]}, "events[0].protocol: input should be"),
        ({"events": [LOSS | {"protocol": "echo", "port": 7}]}, "port: echo has no ports"),
        ({"events": [LOSS | {"at": "10s"}]}, "events[0].at: the run has ended by then"),
        ({"events": [LOSS | {"for": "2s", "every": "1s"}]}, "every: this needs a 'for' that is"),
        ({"events": [{"kind": "nat", "link": "m--n"}]}, "link: write a->b"),
        ({"events": [{"kind": "mirror-loss", "tap": "m"}]}, "tap: unknown tap 'm'"),
        ({"events": [{"kind": "collector-killed", "at": "1s"}]}, "must be back before"),
        ({"discover": True}, "discover: this needs the method end-to-end"),
        ({"events": [{"kind": "agent-revoked", "at": "1s", "agent": "a"}]}, "'discover: true'"),
        ({"events": [{"kind": "rename", "node": "a", "to": "x"}]}, "a router with no monitor"),
        ({"events": [{"kind": "plan-renamed", "to": "../x"}]}, "to: use up to 40 letters"),
        (
            probing()
            | {"events": [{"kind": "rename", "node": n, "to": "x"} for n in ("r1", "r2")]},
            "events[0].to: another node has that name, or gets it",
        ),
        ({"events": [LOSS | {"until": "2s"}]}, "until: with 'at', give the event's length"),
        ({"traffic": [{"kind": "tcp", "rate": 1, "to": "m"}]}, "traffic[0].to: unknown edge 'm'"),
        ({"traffic": [{"kind": "udp"}]}, "traffic[0].rate: this is required"),
        ({"expect": []}, "expect: "),
        ({"expect": [{"by": "1s"}]}, "expect[0]: expected just one of the keys fault,"),
        ({"expect": [{"unknown": "all", "reason": "idle"}]}, "expect[0].reason: input should be"),
        ({"expect": [{"fault": "a->n"}]}, "expect[0]: unknown link 'a->n'"),
        ({"expect": [{"fault": "m->n", "until": "5s"}]}, "until: this needs a 'by'"),
        ({"expect": [{"fault": "m->n", "by": "11s"}]}, "by: the run has ended by then"),
        ({"roles": dict.fromkeys("xyz", "router")}, "roles.z: the network has no further router"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named_with_its_place(tmp_path, keys, message):
    said = invoke("lab", "run", "--check", written(tmp_path, **keys), status=2)
    assert "case.yaml" in said
    assert message in said


def test_a_folder_stands_for_its_scenarios_but_not_its_networks(tmp_path):
    lines = invoke("lab", "run", "--check", "--json", SCENARIOS).splitlines()
    assert len(lines) == len([*SCENARIOS.glob("*/*")]) - len([*SCENARIOS.glob("networks/*")])
    assert all(json.loads(line)["expect"] for line in lines)
    assert "holds no scenario" in invoke("lab", "run", tmp_path, status=2)


def test_an_event_holds_from_each_start_to_each_stop():
    keys = {"kind": "down", "link": "a--b", "at": "2s", "for": "1s", "every": "5s", "times": 2}
    event = Down.model_validate(keys)
    assert list(event.changes()) == [(2, True), (3, False), (7, True), (8, False)]
    assert [time for time in range(-5, 20) if event.holds_at(time + 0.5)] == [2, 7]


def test_the_plan_holds_only_what_whichlink_is_told(tmp_path):
    told = {"network": str(SCENARIOS / "networks/ring.yaml"), "link_addresses": False}
    case = load_case(written(tmp_path, **probing("ring-other-way-back"), told=told))
    real, planned = case.script.wiring.network, case.plan.network

    def way_back(network):
        return [hop.head for hop in Routing(network).route("r3", "h1")]

    assert (way_back(real), way_back(planned)) == (["r4", "r1", "h1"], ["r2", "r1", "h1"])
    assert all(link.addresses for link in real.links)
    assert not any(link.addresses for link in planned.links)


def test_growing_a_network_keeps_the_routes_between_its_nodes(tmp_path):
    path = written(tmp_path)
    plain = load_case(path).script.wiring.network
    grown = [load_case(path, seed, grow=6).script.wiring.network for seed in range(5)]
    assert len({tuple(network.link_hops) for network in grown}) == 5
    for network in grown:
        assert len(network.nodes) == len(plain.nodes) + 9
        for target in "bcd":
            assert Routing(network).route("a", target) == Routing(plain).route("a", target)


def test_each_seed_draws_its_own_places_for_the_roles(tmp_path):
    keys = {"events": [LOSS | {"link": "$bad"}], "expect": [{"fault": "$bad"}]}
    path = written(tmp_path, roles={"bad": "link"}, **keys)
    files = [load_case(path, seed).file for seed in (0, 0, 1, 2, 3, 4)]
    assert files[0] == files[1]
    assert len({file.events[0].link for file in files}) > 2
    assert all(file.expect[0].links == (file.events[0].link,) for file in files)
