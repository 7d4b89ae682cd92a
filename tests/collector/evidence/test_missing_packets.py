"""What the collector says of packets that go missing for different causes. All is simulated."""

import pytest

from tests.collector.simulated import healthy, run, run_until
from tests.lab.scenario_files import written
from tests.networks import network
from tests.verdicts import blamed
from tests.web import get, served
from whichlink.cli.verdict_text import drop_lines, evidence_lines
from whichlink.collector.evidence.passive import source
from whichlink.collector.evidence.passive.causes.sieve import Suspicion
from whichlink.collector.evidence.passive.feeds.health import MirrorHealth
from whichlink.collector.settings import Settings
from whichlink.lab.experiment import lab_plan
from whichlink.lab.scenarios.case import load_case
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulator import Simulator
from whichlink.model.report import TapResult

USUAL = [{"kind": "tcp", "rate": 100, "pairs": "watched"}]
A_TO_C = {"from": "a", "to": "c"}


def played(folder, traffic, events=(), intervals=6, seed=0, **keys):
    """The simulator and its verdicts, after a warm-up in which no timed event holds."""
    case = load_case(written(folder, traffic=traffic, events=list(events), **keys), seed)
    script = case.script
    happenings = SimulatedEvents(script.wiring, case.plan, script.events, seed)
    simulator = Simulator(case.plan, case.settings, seed, events=happenings)
    run(simulator, 5)
    happenings.start = simulator.now()
    return simulator, run(simulator, intervals)


def test_a_filtered_port_is_shown_with_its_route_and_its_share(tmp_path):
    traffic = [{"kind": "udp", "rate": 270, **A_TO_C}]
    traffic.append({"kind": "udp", "port": 161, "rate": 30, **A_TO_C})
    acl = {"at": "0s", "kind": "filter", "node": "m", "port": 161}
    simulator, verdicts = played(tmp_path, traffic, [acl])
    [drop] = verdicts[-1].selective_drops
    assert not blamed(verdicts)
    assert (drop.by, drop.count, drop.names) == ("port", 1, ())
    assert drop.share == pytest.approx(0.1, abs=0.02)
    assert next(drop_lines(verdicts[-1])).startswith(
        "selective drop: traffic from a to c for one port is dropped somewhere on a > m > n > c; "
    )
    assert simulator.collector.explain("m->n")[0].selective_drops == (drop,)
    assert not simulator.collector.explain("n->m")[0].selective_drops
    with served(simulator) as url:
        metrics = get(f"{url}/metrics")
    assert 'whichlink_selective_drop_ratio{by="port",source="a",target="c"} 0.' in metrics


@pytest.mark.parametrize(
    ("nuisance", "shown"),
    [
        ({"kind": "scan", "rate": 10}, [("destination", 3)]),
        ({"kind": "traceroute", "rate": 2}, []),
        ({"kind": "ping", "address": "gateway", "rate": 10}, []),
    ],
)
def test_only_what_was_really_dropped_is_shown(tmp_path, nuisance, shown):
    _, verdicts = played(tmp_path, [*USUAL, {"at": "0s", **nuisance, **A_TO_C}])
    assert not any(verdict.violations or verdict.troubles for verdict in verdicts)
    assert [(drop.by, drop.count) for drop in verdicts[-1].selective_drops] == shown


@pytest.mark.parametrize(
    ("loss", "affects"),
    [
        ({"share": "10%"}, None),
        ({"larger_than": 1300}, "packets over 1,300 bytes"),
        ({"larger_than": 1000}, "packets of 1,300 bytes or more, while those of 200 bytes get"),
        ({"flows": "25%"}, "about one connection in four, as from one member of a bundle"),
    ],
)
def test_a_fault_says_whom_it_affects(tmp_path, loss, affects):
    each = {"kind": "udp", "pairs": "watched", "connections": 64, "rate": 100}
    traffic = [each | {"port": 5000 + size, "bytes": size} for size in (200, 1300, 1400)]
    _, verdicts = played(tmp_path, traffic, [{"at": "0s", "kind": "loss", "link": "m->n", **loss}])
    [fault] = verdicts[-1].faults
    assert fault.links == ("m->n",)
    assert not verdicts[-1].selective_drops
    if affects:
        assert next(evidence_lines(fault)).startswith(f"it affects {affects}")
    else:
        assert fault.affects is None


def test_small_packets_do_not_clear_a_link_of_dropping_large_ones(tmp_path):
    traffic = [{"kind": "udp", "pairs": "watched", "rate": 200}]
    traffic.append({"kind": "udp", "bytes": 1400, "rate": 50, **A_TO_C})
    fault = {"at": "0s", "kind": "loss", "link": "m->n", "larger_than": 1300}
    _, verdicts = played(tmp_path, traffic, [fault])
    assert blamed(verdicts) == {("loss", "a->m", "m->n", "n->c")}


@pytest.mark.parametrize("seed", range(8))
def test_a_bad_member_that_few_connections_meet_never_blames_another_link(tmp_path, seed):
    traffic = [{"kind": "udp", "pairs": "watched", "connections": 6, "rate": 200}]
    fault = {"at": "0s", "kind": "loss", "link": "m->n", "flows": "25%", "share": "30%"}
    _, verdicts = played(tmp_path, traffic, [fault], seed=seed)
    assert all("m->n" in fault for fault in blamed(verdicts))


def test_loss_is_found_in_the_samples_of_a_busy_flow_and_its_totals_are_of_all_packets():
    plan = lab_plan(network("a-b"), "passive")
    simulator = Simulator(plan, Settings(1), rates={("a", "b"): 100_000, ("b", "a"): 100})
    run(simulator, 5)
    simulator.inject(["a->b:loss=1%"])
    [fault] = run(simulator, 6)[-1].faults
    assert (fault.links, fault.loss) == (("a->b",), pytest.approx(0.01, rel=0.2))
    assert fault.packets_lost == pytest.approx(6000, rel=0.3)


def test_a_short_outage_is_found_among_more_samples_than_are_kept(tmp_path):
    traffic = [{"kind": "udp", "rate": 5000, **A_TO_C}, {"kind": "scan", "rate": 20, **A_TO_C}]
    outage = {"at": "0.3s", "for": "0.5s", "kind": "down", "link": "m->n"}
    _, verdicts = played(tmp_path, traffic, [outage], intervals=5)
    [incident] = [one for verdict in verdicts for one in verdict.ended]
    assert (incident.fault.short, "m->n" in incident.fault.links) == (True, True)


def test_losses_that_prove_to_be_a_filters_are_taken_back(tmp_path):
    """One packet a second is too few for the filter to show at once."""
    traffic = [{"kind": "udp", "rate": 20, **A_TO_C}]
    traffic.append({"kind": "udp", "port": 53, "rate": 1, **A_TO_C})
    acl = {"at": "0s", "kind": "filter", "node": "m", "port": 53}
    _, verdicts = played(tmp_path, traffic, [acl], intervals=8)
    assert not blamed(verdicts)
    assert (verdicts[-1].links["n->c"].state, verdicts[-1].links["n->c"].loss) == ("healthy", 0)


def test_where_too_many_paths_miss_packets_a_fault_gets_its_turn_before_the_scans(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(source, "_FEWEST_EXAMINED", 3)
    monkeypatch.setattr(source, "_EXAMINED_A_SECOND", 0)
    traffic = [{"kind": "udp", "rate": 200, "pairs": "watched"}]
    traffic.append({"kind": "scan", "rate": 40, "pairs": "watched"})
    fault = {"at": "3s", "kind": "loss", "link": "m->n", "share": "5%"}
    _, verdicts = played(tmp_path, traffic, [fault], intervals=9)
    assert not blamed(verdicts[:3])
    assert "collector_busy" in {link.reason for link in verdicts[2].links.values()}
    assert verdicts[-1].faults
    assert all("m->n" in fault for fault in blamed(verdicts))


def test_with_a_tap_of_the_first_release_all_taps_count_by_its_rules(monkeypatch, caplog):
    _, simulator = healthy(network("a-v b-v c-v", edges="abc"))
    new_results = simulator.agents.run

    def with_an_old_tap(start, end):
        results = new_results(start, end)
        old = {"flows": {"__all__": {"packed_details", "cut_off", "by_sequence"}}, "counting": True}
        return results | {"a": TapResult(**results["a"].model_dump(exclude=old))}

    monkeypatch.setattr(simulator.agents, "run", with_an_old_tap)
    assert not blamed(run(simulator, 4))
    assert {new_results(0, 0)[tap].counting for tap in "bc"} == {1}
    assert "the tap a runs the first release" in caplog.text
    simulator.inject(["v->a:loss=5%"])
    assert blamed(run_until(simulator, lambda verdict: verdict.faults)) == {("loss", "v->a")}


@pytest.mark.parametrize(
    ("harmless", "counted", "lost", "is_doubted"),
    [
        (0, 10, 10, True),
        (0, 1, 100, False),  # the card's drops are far too few to explain that
        (20, 25, 10, False),  # it counts about as many while nothing goes missing
        (20, 70, 30, True),
    ],
)
def test_rx_dropped_counts_against_a_tap_only_as_far_as_it_explains_what_is_missing(
    harmless, counted, lost, is_doubted
):
    health = MirrorHealth(0.001)
    for maybe_dropped, missing in [(harmless, 0)] * 5 + [(counted, lost)]:
        health.note(("a", "b"), Suspicion(1000, missing, 0, 0), (False, False))
        counts = {"frames": 2000, "dropped": 0, "maybe_dropped": maybe_dropped}
        health.close_interval({"b": TapResult(start_ns=0, end_ns=1, flows=(), **counts)})
    assert bool(health.doubt("b")) == is_doubted
    assert [tap for tap, _ in health.troubles()] == ["b"] * is_doubted
