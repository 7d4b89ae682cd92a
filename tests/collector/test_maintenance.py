"""Maintenance windows, by the commands, over a simulated collector."""

import json
import logging
from contextlib import closing
from urllib.error import HTTPError

import pytest

from tests.collector.backbone import TOKEN, backbone, operator_of, simulated
from tests.collector.simulated import run, run_until
from tests.commands import invoke
from tests.web import get, get_json, metrics, served
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Store
from whichlink.collector.topology.state import PlanUpdate
from whichlink.model import Network
from whichlink.planner import make_plan

METHODS = ["end-to-end", "ttl", "passive"]


def alerts_during(operator, simulator, intervals):
    """Return the alerts that were due after each interval."""
    return [operator.alerts() for _ in range(intervals) if simulator.next_verdict()]


def added(operator, *arguments):
    (window,) = json.loads(operator.maintenance("add", *arguments, "--json").splitlines()[0])
    return window


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("effect", ["down", "loss=5%", "delay=20ms"])
def test_a_fault_up_to_the_last_second_of_a_window_is_recorded_and_is_no_alert(
    method, effect, tmp_path
):
    simulator = simulated(method)
    with operator_of(simulator, tmp_path) as operator:
        window = added(operator, "C-20", "--for", "2m")
        simulator.inject([f"mil--rom:{effect}"])
        alerts = alerts_during(operator, simulator, 12)
        assert {fault.planned for fault in simulator.collector.verdict.faults} == {window["id"]}
        in_maintenance = {k for (k,), on in metrics(operator.url)["link_maintenance"].items() if on}
        simulator.heal()
        alerts += alerts_during(operator, simulator, 15)
        assert not any(alerts)
        assert in_maintenance in ({"mil--rom"}, {"mil->rom", "rom->mil"})
        assert not any(metrics(operator.url)["link_maintenance"].values())
        incidents = json.loads(operator.ask("incidents", "--json"))
        assert {(one["fault"]["planned"], "closed" in one) for one in incidents} == {
            (window["id"], True)
        }
        assert "(planned)" in operator.ask("incidents")


@pytest.mark.parametrize("method", METHODS)
def test_a_cut_that_outlasts_its_window_is_an_alert_from_then_on(method, tmp_path):
    simulator = simulated(method)
    with operator_of(simulator, tmp_path) as operator:
        added(operator, "ams--fra", "--for", "1m")
        simulator.inject(["ams->fra:down"])
        alerts = alerts_during(operator, simulator, 12)
        assert not any(alerts[:6])
        ((alert,),) = {tuple(map(frozenset, own)) for own in alerts[7:]}
        assert {"down", "critical", "C-17", "Acme"} <= alert
        simulator.heal()
        (ended,) = run_until(simulator, lambda verdict: verdict.ended)[-1].ended
        assert ended.fault.planned is None


def test_a_window_excuses_no_other_link_and_ends_early_when_told(tmp_path):
    simulator = simulated()
    with operator_of(simulator, tmp_path) as operator:
        window = added(operator, "C-17", "--for", "4h", "--note", "ticket \x1b[2J42")
        simulator.inject(["ams--fra:down", "mil--rom:loss=5%"])
        run(simulator, 8)
        assert [{"C-17", "C-20"} & one for one in operator.alerts()] == [{"C-20"}]
        assert "ticket ?[2J42" in operator.maintenance("list")
        assert f"maintenance window {window['id']} covers it" in operator.ask("status")
        assert "has ended" in operator.maintenance("end", window["id"])
        run(simulator, 2)
        assert len(operator.alerts()) == 2
        assert "No maintenance" in operator.maintenance("list")
        assert window["id"] in operator.maintenance("list", "--since", "1h")


def test_a_window_waits_for_its_time_and_can_be_cancelled(tmp_path):
    simulator = simulated()
    with operator_of(simulator, tmp_path) as operator:
        added(operator, "C-17", "--from", f"@{simulator.now() + 50:.0f}", "--for", "30s")
        later = added(operator, "C-18", "--from", "tomorrow 23:00", "--for", "1h")
        assert [bool(one.maintenance) for one in run(simulator, 9)] == [0] * 5 + [1] * 3 + [0]
        assert "is cancelled" in operator.maintenance("end", later["id"])
        assert later["id"] not in operator.maintenance("list", "--since", "1d")


def test_no_baseline_learns_from_a_window_however_long_it_lasts(tmp_path):
    simulator = simulated(accept_delay_after_s=60)
    with operator_of(simulator, tmp_path) as operator:
        added(operator, "provider=Acme", "--for", "15m")
        simulator.inject(["ams->fra:delay=20ms", "fra->mil:delay=3ms"])
        assert not any(verdict.ended for verdict in run(simulator, 90))
        links = simulator.collector.verdict.links
        assert links["ams--fra"].added_delay_ms == pytest.approx(20, abs=1)
        assert links["fra--mil"].added_delay_ms == pytest.approx(3, abs=1)


@pytest.mark.parametrize(
    ("what", "links"),
    [
        ("fra--ams", ["ams--fra"]),
        ("c-17", ["ams--fra"]),
        ("Acme", ["ams--fra", "fra--mil"]),
        ("circuit=C-1*", ["ams--fra", "fra--mil", "ams--mil"]),
        ("rom", ["mil--rom", "rom--nap"]),
        ("site=Naples", ["rom--nap"]),
        ("customer=Pizza", ["rom--nap"]),
        ("mil--*", ["fra--mil", "ams--mil", "mil--rom"]),
    ],
)
def test_what_a_window_covers(what, links, tmp_path):
    with operator_of(simulated(), tmp_path) as operator:
        assert added(operator, what, "--for", "1h")["links"] == links


def test_it_says_what_else_will_go_dark(tmp_path):
    with operator_of(simulated("ttl", installed=["ams"]), tmp_path) as operator:
        said = operator.maintenance("add", "C-20", "--for", "1h")
        assert "These nodes will be cut off: nap, rom." in said
        assert "These links may go dark too: rom--nap." in said
    simulator = simulated()
    with operator_of(simulator, tmp_path) as operator:
        assert "Nothing else will go dark." in operator.maintenance("add", "C-17", "--for", "1h")
        assert "fall silent: rom, nap." in operator.maintenance("add", "C-20", "--for", "1h")
        run(simulator, 1)
        assert set(metrics(operator.url)["agent_behind_maintenance"]) == {("nap",), ("rom",)}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("add C-71 --for 1h", "unknown link, node or label 'C-71'; did you mean"),
        ("add ams--rom --for 1h", "unknown link 'ams--rom'"),
        ("add C-17 --for 40d", "--for must be at most 31d"),
        ("add C-17 --for soon", "--for: expected a duration"),
        ("add C-17 --for 1h --from 2001-02-03", "that window is over"),
        ("add C-17 --for 1h --from 25:00", "expected a time such as 02:00"),
        ("add C-17 --for 1h --id a/b", "an id has"),
        ("add C-17 --for 1h --plan other", "unknown plan"),
        ("add C-17 --for 1h --from 2999-01-01", "within two years"),
        ("end a/b", "an id has"),
        ("end 1234", "unknown window '1234'"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(arguments, said, tmp_path):
    simulator = simulated()
    with operator_of(simulator, tmp_path) as operator:
        assert said in operator.maintenance(*arguments.split(), status=2)
    assert not simulator.collector.windows


def test_a_window_outlasts_a_restart_and_a_new_name(tmp_path):
    store = Store(tmp_path / "db")
    simulator = simulated(store=store)
    with operator_of(simulator, tmp_path) as operator:
        assert "forgets" not in operator.maintenance("add", "C-17", "--for", "1h")
    store.close()
    simulator.start_collector(Settings(), store := Store(tmp_path / "db"), None)
    text = json.dumps(simulator.collector.plan.network.as_data()).replace('"fra"', '"ffm"')
    renamed = make_plan(Network.model_validate_json(text), "end-to-end")
    simulator.collector.follow(PlanUpdate(simulator.now(), renamed), simulator.now(), False)
    simulator.service.tick(simulator.now() + 19)
    assert [window.links for window in simulator.collector.verdict.maintenance] == [("ams--ffm",)]
    store.close()


def test_a_window_of_a_plan_that_no_longer_runs_is_warned_of(tmp_path, caplog):
    with closing(Store(tmp_path / "db")) as store:
        simulator = simulated(store=store)
        with operator_of(simulator, tmp_path) as operator:
            added(operator, "C-17", "--for", "1h", "--id", "w1")
    other = make_plan(simulator.collector.plan.network, "ttl")
    with closing(Store(tmp_path / "db")) as store:
        Service({"other": other}, Settings(), store, simulator.now())
    assert "the window w1 on C-17 is of the plan" in caplog.text


def test_one_command_reaches_a_pair_and_can_be_repeated_for_the_one_that_failed(tmp_path):
    east, west = simulated(), simulated()
    with operator_of(east, tmp_path) as operator:
        with served(west) as url:
            said = operator.maintenance(
                "add", "C-17", "--for=1h", "--id=w1", "--url", url, status=1
            )
        assert "read-only" in said
        assert "try again with --id w1" in said
        assert "a restart forgets" in said
        with operator_of(west, tmp_path) as other:
            assert "lacks the windows w1" in operator.maintenance("list", "--url", other.url)
            operator.maintenance("add", "C-17", "--for=1h", "--id=w1", "--url", other.url)
        assert "another window" in operator.maintenance(
            "add", "C-18", "--for=1h", "--id=w1", status=2
        )
    assert [[w.id for w in one.collector.windows] for one in (east, west)] == [["w1"], ["w1"]]


@pytest.mark.parametrize(
    ("admin_token", "headers"),
    [
        (None, {}),
        (None, {"authorization": "Bearer "}),
        (None, {"authorization": "Bearer reading"}),
        (TOKEN, {}),
        (TOKEN, {"authorization": "Bearer reading"}),
        (TOKEN, {"authorization": "Basic OmFkbWluLXRva2VuLW9mLXRoZS10ZXN0cw=="}),  # a browser's
        (TOKEN, {"authorization": f"Bearer {TOKEN}", "origin": "https://other.example"}),
        (TOKEN, {"authorization": f"Bearer {TOKEN}", "origin": "null"}),
    ],
)
@pytest.mark.parametrize("token", [None, "reading"])
def test_no_request_changes_anything_without_the_admin_token_or_from_a_page(
    admin_token, headers, token, tmp_path
):
    simulator = simulated()
    with operator_of(simulator, tmp_path) as operator:
        added(operator, "C-17", "--for=1h", "--id=w1")
    before = simulator.collector.windows
    form = "what=C-18&seconds=60&link=C-18"
    with served(simulator, token=token, admin_token=admin_token) as url:
        for route in ("maintenance", "maintenance/w1/end", "tests"):
            with pytest.raises(HTTPError) as refusal:
                get(f"{url}/api/v1/{route}", data=form.encode(), **headers)
            assert refusal.value.code in (401, 403)
        get(f"{url}/api/v1/maintenance?{form}", authorization="Bearer reading")
    assert simulator.collector.windows is before
    assert not simulator.collector.desk.tests


def test_an_id_serves_for_one_window_only(tmp_path):
    simulator = simulated()
    with operator_of(simulator, tmp_path) as operator:
        added(operator, "C-17", "--for=20s", "--id=w1")
        assert "has or had" in operator.maintenance("add", "C-17", "--for=4h", "--id=w1", status=2)
        run(simulator, 3)
        assert "has or had" in operator.maintenance("add", "C-17", "--for=20s", "--id=w1", status=2)


def test_it_warns_of_the_links_whose_faults_it_would_excuse_too(tmp_path):
    net = backbone().with_edges(["ams", "fra", "mil", "nap"])
    with operator_of(simulated(net=net), tmp_path) as operator:
        assert "A fault on rom--nap would look" in operator.maintenance("add", "C-20", "--for=1h")


def test_changes_and_refusals_are_logged(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    with operator_of(simulated(), tmp_path) as operator:
        added(operator, "C-17", "--for=1h", "--id=w1")
        assert get_json(f"{operator.url}/api/v1/maintenance")[0]["id"] == "w1"
        operator.maintenance("end", "w1")
        assert "--admin-token-file" in invoke(
            "maintenance", "end", "w1", "--url", operator.url, status=1
        )
    assert "127.0.0.1 has added the maintenance window w1 on 'C-17'" in caplog.text
    assert "127.0.0.1 has ended the maintenance window w1" in caplog.text
    assert "refused 127.0.0.1" in caplog.text
