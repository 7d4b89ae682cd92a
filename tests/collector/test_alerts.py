"""Which alerts a simulated collector says are due, with their labels; and thresholds by label."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.collector.backbone import LABELS, backbone, simulated
from tests.collector.simulated import run, run_until
from tests.networks import network
from tests.web import get, metrics, served
from whichlink.cli.verdict_text import fault_line
from whichlink.collector.profiles import Profile, parse_link_limits, parse_profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.state import PlanUpdate
from whichlink.lab.experiment import lab_plan
from whichlink.lab.simulator import Simulator


def alerts_of(simulator):
    with served(simulator) as url:
        families = text_string_to_metric_families(get(f"{url}/metrics"))
    return [s.labels for one in families if one.name == "whichlink_alert" for s in one.samples]


def opened(simulator, spec):
    simulator.inject([spec])
    run_until(simulator, lambda verdict: verdict.faults, 60)
    run(simulator, 5)
    return alerts_of(simulator)


def limits(*texts):
    return dict(map(parse_link_limits, texts))


def test_an_alert_has_the_labels_of_its_link_and_its_profile_and_none_can_displace_its_own():
    own = {"circuit": "C-17", "severity": "none", "pod": "7", "a b": '"}\n'}
    net = backbone(LABELS | {"ams--fra": own})
    simulator = simulated(net=net, profiles=(parse_profile("voice"),))
    assert opened(simulator, "ams--fra:down") == [
        {
            "about": "link",
            "subject": "ams--fra",
            "link": "ams--fra",
            "kind": "down",
            "severity": "critical",
            "profile": "voice",
            "circuit": "C-17",
            "label_severity": "none",
            "label_pod": "7",
            "a_b": '"}\n',
            "from_site": "Amsterdam",
            "to_site": "Frankfurt",
        }
    ]


def test_a_group_has_the_labels_that_its_links_share():
    net = backbone().with_edges(["ams", "fra", "mil", "nap"])
    links = [
        k.with_fields(labels={"provider": "Acme", "circuit": n}) for n, k in net.named_links.items()
    ]
    (alert,) = opened(simulated(net=net.with_fields(links=links)), "mil--rom:down")
    assert (alert["links"], alert["provider"]) == ("mil--rom,rom--nap", "Acme")
    assert "circuit" not in alert


@pytest.mark.parametrize(
    ("spec", "severity"),
    [
        ("ams->fra:loss=0.3%", "warning"),
        ("ams->fra:loss=8%", "critical"),
        ("ams->fra:delay=30ms", "warning"),
        ("mil->rom:delay=30ms", "critical"),  # it carries customers
        ("ams->fra:delay=80ms", "critical"),
    ],
)
def test_the_severity_goes_by_size_and_by_who_is_hurt(spec, severity):
    assert [one["severity"] for one in opened(simulated(), spec)] == [severity]


def test_loss_on_a_link_that_no_route_uses_is_a_warning():
    net = network("a-b b-c a-c:9", edges="abc")
    (alert,) = opened(simulated("source-routed", net), "a->c:loss=20%")
    assert (alert["link"], alert["severity"]) == ("a--c", "warning")


def test_a_fault_that_gets_worse_raises_a_further_alert_and_both_last_until_it_ends():
    simulator = simulated()
    (first,) = opened(simulator, "ams->fra:delay=10ms")
    for spec in ("ams->fra:delay=90ms", "ams->fra:delay=10ms"):
        simulator.heal()
        assert opened(simulator, spec) == [first, first | {"severity": "critical"}]
    simulator.heal()
    run(simulator, 5)
    assert alerts_of(simulator) == []


@pytest.mark.parametrize("method", ["end-to-end", "ttl", "passive"])
def test_the_links_behind_a_fault_have_the_reason_that_the_rules_excuse(method):
    net = network("a-b b-c c-d", edges="ad" if method == "passive" else "abcd")
    simulator = simulated(method, net, installed=["a"] if method == "ttl" else ())
    opened(simulator, "b--c:down")
    assert {link.reason for link in simulator.collector.verdict.links.values()} <= {
        None,
        "behind_fault",
    }


def test_a_collector_that_answers_but_gives_no_verdicts_says_so():
    simulator = simulated()
    for late_s, is_judging in ((0, 1), (60, 0)):
        with served(simulator, lambda late_s=late_s: simulator.now() + late_s) as url:
            assert list(metrics(url)["judging"].values()) == [is_judging]


def test_thresholds_go_by_label_or_pattern_and_a_links_own_name_goes_first():
    texts = "fra--mil:loss=4%", "provider=Acme:loss=1%,delay=9ms", "ams--*:loss=2%", "nap:delay=7ms"
    plan = lab_plan(backbone(), "end-to-end")
    thresholds = Settings(link_limits=limits(*texts)).thresholds(plan, Profile())
    assert thresholds.link_loss == {"ams--fra": 0.02, "ams--mil": 0.02, "fra--mil": 0.04}
    assert thresholds.link_delay_ms == {"ams--fra": 9, "fra--mil": 9, "rom--nap": 7}
    (warning,) = Settings(link_limits=limits("provider=Acne:loss=1%")).unknown_links(plan)
    assert warning.endswith("did you mean 'provider=Acme'?")


def test_a_threshold_follows_a_label_that_changes():
    simulator = simulated(link_limits=limits("provider=Acme:delay=50ms"))
    simulator.inject(["ams->fra:delay=20ms"])
    assert not any(verdict.faults for verdict in run(simulator, 3))
    simulator.heal()
    run(simulator, 3)
    plan = simulator.collector.plan
    links = [link.with_fields(labels={"provider": "Other"}) for link in plan.network.links]
    relabelled = plan.with_fields(network=plan.network.with_fields(links=links))
    simulator.collector.follow(PlanUpdate(simulator.now(), relabelled), simulator.now(), False)
    simulator.inject(["ams->fra:delay=20ms"])
    assert run(simulator, 3)[-1].faults[0].links == ("ams--fra",)


@pytest.mark.parametrize("method", ["end-to-end", "ttl", "source-routed"])
@pytest.mark.parametrize("is_from_the_start", [False, True])
def test_a_round_trip_over_its_limit_never_becomes_the_usual_one(method, is_from_the_start):
    settings = Settings(link_limits=limits("Borealis:max-delay=30ms"), accept_delay_after_s=60)
    simulator = Simulator(lab_plan(backbone(), method), settings)
    run(simulator, 0 if is_from_the_start else 8)
    simulator.inject(["mil->rom:delay=40ms"])
    verdicts = run(simulator, 80)
    assert {fault.links for one in verdicts for fault in one.faults} == {("mil--rom",)}
    assert len({fault.incident for one in verdicts[5:] for fault in one.faults}) == 1
    assert all(one.faults for one in verdicts[5:])
    if is_from_the_start:
        assert "slower than its limit of 30 ms" in fault_line(verdicts[-1].faults[0])
    simulator.heal()
    assert not any(verdict.faults for verdict in run(simulator, 40)[3:])


def test_a_step_within_the_limit_is_accepted_and_a_slight_one_beyond_it_is_a_fault():
    simulator = simulated(link_limits=limits("C-17:max-delay=30ms"), accept_delay_after_s=60)
    usual_ms = simulator.collector.verdict.links["ams--fra"].delay_ms
    simulator.inject([f"ams->fra:delay={29 - usual_ms:.1f}ms"])
    assert run_until(simulator, lambda verdict: verdict.ended)[-1].ended[0].fault.level_shift
    simulator.inject(["fra->ams:delay=2ms"])
    assert run(simulator, 4)[-1].faults[0].delay_limit_ms == 30


def test_a_limit_that_taps_cannot_check_is_said_and_keeps_a_step_from_being_accepted():
    simulator = simulated(
        "passive", link_limits=limits("C-17:max-delay=30ms"), accept_delay_after_s=60
    )
    simulator.inject(["ams->fra:delay=40ms"])
    verdict = run(simulator, 20)[-1]
    assert verdict.faults
    assert "max-delay of ams->fra, fra->ams cannot be checked" in verdict.caveats[0]
