"""Stations among Linux routers, which have their default limits on ICMP."""

import pytest

from tests.commands import WHICHLINK, invoke
from tests.lab.labs import running_lab
from tests.networks import network
from tests.verdicts import blamed
from whichlink.planner import make_plan

pytestmark = pytest.mark.lab

RING = network("a-b b-c c-d d-e e-a")
PLAN = make_plan(RING, "ttl", survive=1, installed=["a", "c"])
NO_CAPABILITIES = "setpriv --bounding-set=-all,+dac_override"


@pytest.fixture(scope="module")
def lab():
    with running_lab(PLAN) as lab:
        yield lab


def test_links_behind_a_failure_move_to_another_station_and_back(lab):
    assert lab.run("b", "cat", "/proc/sys/net/ipv4/icmp_ratemask") == "6168\n"
    lab.command("fault", "--reroute", "c--d:down")
    verdicts = lab.watch_until(lambda verdict: verdict.faults and not verdict.links_in("unknown"))
    verdicts += lab.watch(2)
    lab.client.heal()
    assert blamed(verdicts + lab.await_calm()) == {("down", "c--d")}


def test_neither_a_limit_on_echoes_nor_a_filter_is_a_fault(lab):
    lab.await_calm()
    rule = "icmp type echo-request limit rate over 20/second drop"
    lab.run(
        "b",
        "nft",
        f"table ip mine {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}",
    )
    rule = "icmp type echo-request reject with icmp type admin-prohibited"
    lab.run(
        "d",
        "nft",
        f"table ip mine {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}",
    )
    verdicts = lab.watch(8)
    # Probes may have slowed down so far that an interval has none.
    verdicts += lab.watch_until(lambda verdict: verdict.links["a--b"].state == "healthy")
    for router in "bd":
        lab.run(router, "nft", "delete table ip mine")
    assert (blamed(verdicts), verdicts[-1].links["c--d"].state) == (set(), "unknown")


def test_a_killed_station_blames_nothing_and_an_unprivileged_one_takes_over(lab):
    agent = f"{NO_CAPABILITIES} {WHICHLINK} agent --name a --collector {lab.COLLECTOR}"
    lab.run("a", "sh", "-c", f"kill -KILL {lab.client.describe().agents['a']}")
    verdicts = lab.watch_until(lambda verdict: "e--a" in verdict.links_in("unknown"))
    assert "needs the CAP_NET_RAW capability" in lab.run("a", "sh", "-c", f"{agent} 2>&1", status=1)
    allow_ping = "echo 0 0 >/proc/sys/net/ipv4/ping_group_range"
    lab.run("a", "sh", "-c", f"{allow_ping}; setsid -f {agent} >/dev/null 2>&1 </dev/null")
    assert blamed(verdicts + lab.await_calm()) == set()
    lab.run("a", "ip", "link", "set", "to-e", "down")
    assert blamed(lab.watch_until(lambda verdict: verdict.faults)) == {("down", "e--a")}


def test_status_and_explain_name_the_allow_setting_that_keeps_a_link_unknown():
    with running_lab(make_plan(network("a-b b-c"), "ttl", installed=["a"])) as lab:
        description = lab.client.describe()
        agent = f"{WHICHLINK} agent --name a --collector {lab.COLLECTOR}"
        agent += f" --allow {description.addresses['b']}"
        lab.run("a", "kill", description.agents["a"])
        lab.run("a", "sh", "-c", f"setsid -f {agent} >/dev/null 2>&1 </dev/null")
        verdicts = lab.watch_until(lambda verdict: verdict.links["b--c"].reason == "not_allowed")
        for command in (["status"], ["explain", "b--c"]):
            said = " ".join(invoke(*command, "--url", description.url).split())
            assert f"outside its --allow setting: {description.addresses['c']}." in said
        assert blamed(verdicts) == set()
