"""The bundled network on real packets."""

import re
import sys

import pytest

from tests.lab.labs import running_lab
from tests.verdicts import blamed

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def shared_lab():
    with running_lab() as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    shared_lab.client.heal()
    shared_lab.await_calm()
    return shared_lab


def test_a_healthy_lab_raises_nothing_and_loses_nothing(lab):
    verdicts = lab.watch(10)
    assert blamed(verdicts) == set()
    assert sum(link.loss or 0 for link in verdicts[-1].links.values()) < 0.01


def test_a_firewall_rule_that_the_lab_knows_nothing_of_is_found(lab):
    interface = lab.client.describe().interfaces["core2->core3"]
    rules = (
        "table ip mine { chain out { type filter hook forward priority 0; "
        f'oifname "{interface}" numgen inc mod 10 == 0 drop; }}; }}'
    )
    lab.run("core2", "nft", rules)
    verdicts = lab.watch_until(lambda verdict: verdict.links_in("faulty"))
    lab.run("core2", "nft", "delete table ip mine")
    assert verdicts[-1].faults[0].loss == pytest.approx(0.1, abs=0.04)
    assert verdicts[-1].links_in("faulty") == ["core2->core3"]
    assert all("core2->core3" in fault for fault in blamed(verdicts + lab.await_calm()))


@pytest.mark.parametrize(
    ("spec", "faults"),
    [
        ("core4->agg:delay=20ms", {("delay", "core4->agg")}),
        ("core4--agg:down", {("down", "core4->agg"), ("down", "agg->core4")}),
    ],
)
def test_an_injected_fault_is_named_and_clears(lab, spec, faults):
    lab.client.inject([spec])
    verdicts = lab.watch_until(lambda verdict: blamed([verdict]) == faults)
    assert lab.client.describe().injected == (spec,)
    lab.client.heal()
    verdicts += lab.await_calm()
    assert all({link for _, link in faults} & set(fault) for fault in blamed(verdicts))


def test_two_faults_at_once_are_both_named_though_one_is_slight(lab):
    lab.client.inject(["ams->core1:loss=0.5%", "core4->agg:loss=3%"])
    faults = {("loss", "ams->core1"), ("loss", "core4->agg")}
    verdicts = lab.watch_until(lambda verdict: blamed([verdict]) == faults)
    assert all({"ams->core1", "core4->agg"} & set(fault) for fault in blamed(verdicts))


def test_tcp_crosses_a_delayed_link_intact(lab):
    lab.command("fault", "ams--core1:delay=30ms")
    # Nothing listens there, and only a well-formed SYN is answered with a reset.
    script = (
        "import socket, sys, time; start = time.monotonic(); s = socket.socket(); s.settimeout(9);"
        "print(s.connect_ex((sys.argv[1], 1)), time.monotonic() - start)"
    )
    output = lab.run("ams", sys.executable, "-c", script, lab.client.describe().addresses["core1"])
    assert output.split()[0] == "111"
    assert float(output.split()[1]) >= 0.06
    lab.command("heal")
    assert lab.status()["injected"] == []


def test_the_lab_has_no_way_out(shared_lab):
    routes = shared_lab.run("ams", "ip", "route", "show", "table", "all")
    assert "default" not in routes
    addresses = re.findall(r"\d+\.\d+\.\d+\.\d+", routes)
    assert all(address.startswith(("198.18.", "198.19.", "127.")) for address in addresses)


def test_exec_passes_on_the_status_the_folder_and_the_arguments(shared_lab, tmp_path):
    lab = shared_lab
    (tmp_path / "a b").write_text("found")
    done = lab.command("exec", "ams", "--", "sh", "-c", "cat 'a b'; exit 7", cwd=tmp_path, status=7)
    assert done.stdout == "found"
    assert "eth0" in lab.command("exec", "--host", "ams", "--", "ip", "link").stdout


def test_mistakes_are_refused_and_change_nothing(lab):
    assert "did you mean 'ams'" in lab.command("exec", "amz", "--", "true", status=2).stderr
    assert "unknown link" in lab.command("fault", "ams->ber:down", "x->y:down", status=2).stderr
    assert "already up" in lab.command("up", status=2).stderr
    assert lab.status()["injected"] == []


def test_a_tap_that_loses_its_mirror_blames_no_link(lab):
    set_mirror = ["nsenter", "--net=/run/netns/tap4", "ip", "link", "set", "mirror"]
    lab.run("mad", *set_mirror, "down")
    verdicts = lab.watch_until(lambda verdict: "agg->mad" in verdict.links_in("unknown"))
    verdicts += lab.watch(4)
    lab.run("mad", *set_mirror, "up")
    assert blamed(verdicts + lab.await_calm()) == set()


def test_a_tap_that_stalls_until_its_ring_overflows_blames_no_link(lab):
    agent = lab.client.describe().agents["ams"]
    flood = (
        "import socket; s = socket.socket(type=socket.SOCK_DGRAM)\n"
        "for _ in range(80_000): s.sendto(b'', ('198.18.128.1', 9))"
    )
    lab.run("ams", "sh", "-c", f"kill -STOP {agent}")
    lab.run("ams", sys.executable, "-c", flood, host=True)
    verdicts = lab.watch(3)
    lab.run("ams", "sh", "-c", f"kill -CONT {agent}")
    assert blamed(verdicts + lab.await_calm() + lab.watch(3)) == set()
    assert "its --buffer" in lab.run("ams", "cat", "/run/whichlink/agents.log")


def test_killing_an_agent_blames_no_link(lab):
    lab.run("mad", "sh", "-c", f"kill -KILL {lab.client.describe().agents['mad']}")
    verdicts = lab.watch_until(lambda verdict: not verdict.agents["mad"]) + lab.watch(3)
    assert blamed(verdicts) == set()
    assert {"mad->agg", "agg->mad"} <= set(verdicts[-1].links_in("unknown"))
    assert verdicts[-1].links["ams->ber"].state == "healthy"
    assert "mad" not in lab.client.describe().agents
