"""One plan that is measured over both IP versions, and in VRFs."""

import pytest

from tests.collector.simulated import run, run_until
from tests.networks import network
from whichlink.collector.evidence.route_status import RouteStatuses
from whichlink.collector.evidence.with_targets import source_for
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import parse_profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.state import PlanUpdate
from whichlink.lab.addresses import with_both_families
from whichlink.lab.events.faults import Delay, Down, Loss
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.lab.wiring import Wiring
from whichlink.model import Network, wire
from whichlink.model.errors import InputError
from whichlink.model.report import StampResult
from whichlink.model.task import joined, with_extra_rates

NET = network("a-r b-r r-s s-c s-d", edges="abcd")
METHODS = "ttl", "end-to-end"


def settings_with(*profiles):
    return Settings(1, profiles=tuple(map(parse_profile, profiles or ["default"])))


def broken_by(*arguments):
    return run(with_an_incident(*arguments), 8)[-1]


def with_an_incident(event, method, *more, seed=0):
    plan = lab_plan(with_both_families(NET), method)
    events = SimulatedEvents(Wiring(network=plan.network), plan, [event, *more], seed)
    simulator = Simulator(plan, settings_with(), seed, events=events)
    assert not any(verdict.faults for verdict in run(simulator, 8))
    events.start = simulator.now()
    run_until(simulator, lambda verdict: verdict.faults)
    return simulator


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "event",
    [
        Down(kind="down", link="r--s", at="0s"),
        Loss(kind="loss", link="r->s", share="10%", at="0s"),
        Delay(kind="delay", link="r->s", by="20ms", at="0s"),
    ],
    ids=lambda event: event.kind,
)
def test_a_fault_of_the_cable_is_one_incident_that_spares_nobody(event, method):
    verdict = broken_by(event, method)
    assert [(f.links, f.kind, f.view) for f in verdict.faults] == [(("r--s",), event.kind, None)]
    assert {one.view.family for one in verdict.symptoms} == {4, 6}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("share", ["10%", "100%"])
def test_a_fault_of_one_family_says_so(share, family, method):
    event = Loss(kind="loss", link="r--s", family=f"ipv{family}", share=share, at="0s")
    verdict = broken_by(event, method)
    (fault,) = verdict.faults
    assert (fault.links, fault.affects) == (("r--s",), f"IPv{family} only")
    assert {(one.view.family, one.incident) for one in verdict.symptoms} == {
        (family, fault.incident)
    }


@pytest.mark.parametrize(
    ("share", "found"),
    [("30%", {("loss", None)}), ("100%", {("down", "IPv6 only"), ("loss", None)})],
)
def test_a_link_that_also_loses_the_other_family_is_not_said_to_spare_it(share, found):
    of_ipv6 = Loss(kind="loss", link="r->s", family="ipv6", share=share, at="0s")
    of_all = Loss(kind="loss", link="r->s", share="5%", at="0s")
    verdict = broken_by(of_ipv6, "end-to-end", of_all)
    assert {(fault.kind, fault.affects) for fault in verdict.faults} == found


OF_IPV6 = Loss(kind="loss", link="r->s", family="ipv6", share="10%", at="0s")


def test_a_test_over_ipv4_does_not_pass_a_link_that_loses_ipv6():
    simulator = with_an_incident(OF_IPV6, "end-to-end")
    desk = simulator.collector.desk
    name = desk.ask_for("r--s", None).id
    verdict = run_until(simulator, lambda _: desk.tests[name].result, within=60)[-1]
    assert (desk.tests[name].result, len(verdict.faults)) == ("inconclusive", 1)
    assert "an incident in IPv6" in desk.tests[name].directions[0].detail


def test_an_incident_of_a_family_that_the_plan_loses_is_not_called_repaired():
    simulator = with_an_incident(OF_IPV6, "end-to-end")
    plan = simulator.collector.plan
    without = with_nodes(plan, **{name: {"ipv6_address": None} for name in plan.network.nodes})
    simulator.collector.follow(PlanUpdate(simulator.now(), without), simulator.now(), is_live=False)
    ended = [one for verdict in run(simulator, 2) for one in verdict.ended]
    assert [one.fault.end_reason for one in ended] == ["not_measured"]


def tasks_of(plan, *profiles):
    settings = settings_with(*profiles)
    settings.check(plan)
    (profile,) = settings.profiles_for(plan)
    source = source_for(plan, settings, profile)
    return source, source.tasks(source.measurements)


def with_nodes(plan, **changes):
    nodes = {k: node.with_fields(**changes.get(k, {})) for k, node in plan.network.nodes.items()}
    return plan.with_fields(network=plan.network.with_fields(nodes=nodes))


def versions(tasks):
    return [stream.address.version for task in tasks.values() for stream in task.streams]


def test_a_profile_keeps_to_its_family_and_a_node_may_lack_one():
    plan = lab_plan(with_both_families(NET), "end-to-end")
    assert set(versions(tasks_of(plan, "six:family=ipv6")[1])) == {6}
    source, tasks = tasks_of(with_nodes(plan, d={"ipv6_address": None, "other_addresses": ()}))
    source.routes = RouteStatuses()
    (caveat,) = source.read([], Reports(1, {})).caveats
    assert caveat.startswith("Nothing watches IPv6 on the link s--d,")
    both = versions(tasks)
    without_d = [one for one in plan.measurements if "d" not in one.monitors]
    assert (both.count(4), both.count(6)) == (len(plan.measurements), len(without_d))


def test_a_vrf_is_probed_at_its_own_addresses_in_a_task_that_old_agents_overlook():
    plan = lab_plan(network("a-r r-b", edges="ab"), "end-to-end")
    plan = with_nodes(plan, a={"vrfs": {"red": "10.0.0.1"}}, b={"vrfs": {"red": "10.0.0.2"}})
    source, tasks = tasks_of(plan, "red:vrf=red")
    assert not any(task.streams or task.peers for task in tasks.values())
    ((sender, stream),) = [(k, s) for k, task in tasks.items() for s in task.vrfs["red"].streams]
    assert {str(stream.source), str(stream.address)} == {"10.0.0.1", "10.0.0.2"}

    faster = joined([tasks[sender], with_extra_rates(tasks[sender], {stream.id: 5})])
    assert faster.vrfs["red"].streams[0].rate == stream.rate + 5

    source.routes = RouteStatuses()
    of_old_agents = dict.fromkeys(tasks, StampResult(streams={}))
    evidence = source.read(source.measurements, Reports(1, of_old_agents))
    assert "The VRF red is not watched by the agent a and 1 more" in evidence.caveats[0]
    (withheld,) = evidence.withheld.values()
    assert "has not reported on the VRF red" in withheld.why.detail


def test_a_result_in_a_vrf_crosses_the_wire():
    result = StampResult(streams={}, vrfs={"red": StampResult(streams={}, reflected_all=True)})
    report = wire.Report(agent="a", plan="p", interval=1, result=result)
    assert wire.decode(wire.encode(report)).result == result


def test_profiles_of_other_shapes_are_judged_apart():
    settings = settings_with("voice", "default", "red:vrf=red", "same:size=0")
    names = [one.name for one in settings.profiles_for(lab_plan(NET, "ttl"))]
    assert names == ["voice", "default", "same"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("six:family=ipv6", "the plan cannot probe IPv6"),
        ("six:family=appletalk", "family must be ipv4 or ipv6"),
        ("red:vrf=a/b", "vrf must be the name of a VRF's device"),
    ],
)
def test_a_profile_that_cannot_be_probed_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        settings_with(text).check(lab_plan(NET, "ttl"))


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ({"a": {"address": "fd00::1", "ipv6_address": "fd00::2"}}, "an 'address' that is IPv4"),
        ({k: {"ipv6_address": "fd00::1"} for k in "ab"}, "already belongs to 'a'"),
        ({k: {"vrfs": {"red": "10.0.0.1"}} for k in "ab"}, "already belongs to 'a'"),
        ({"a": {"vrfs": {"red": ["10.0.0.1", "10.0.0.2"]}}}, "at most one for each IP version"),
    ],
)
def test_addresses_that_clash_are_refused(nodes, words):
    with pytest.raises(ValueError, match=words):
        Network(nodes=nodes)
