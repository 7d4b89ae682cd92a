"""What `watch` does, on simulated routers that limit their errors as Linux does."""

import re

import pytest

from tests.collector import discovered
from tests.collector.simulated import run, run_until
from tests.networks import network
from whichlink.cli.watch.host_names import HostNames
from whichlink.cli.watch.picture import picture
from whichlink.cli.watch.view import View
from whichlink.lab.events.faults import Filter, Policer

WAN = network("me-p p-q q-r r-s r-t s-x s-y t-z")


def watching(events=(), seed=0, targets="xyz"):
    return discovered.watching(WAN, targets, events, seed, interval_s=2.0)


def drawn(verdicts, typed=None):
    names = HostNames(is_on=False)
    names.typed = typed or {}
    return [line.plain for line in picture(View.of(verdicts[-1], names), None)]


@pytest.mark.parametrize(("seed", "link"), list(enumerate(["me--p", "q--r", "r--t", "s--y"])))
def test_the_map_is_there_in_20_intervals_and_a_lossy_link_is_named_in_15_more(seed, link):
    simulator = watching(seed=seed)
    verdicts = run(simulator, 20)
    assert (simulator.found(), simulator.blamed(verdicts)) == (set(WAN.link_hops), set())
    simulator.inject([link.replace("--", "->") + ":loss=15%"])
    verdicts += run_until(simulator, lambda v: simulator.blamed([v]) == {frozenset([link])}, 15)
    assert all(link in links for links in simulator.blamed(verdicts))
    lines = drawn(verdicts)
    (marked,) = (line for line in lines if "◀ bad link" in line)
    assert verdicts[-1].faults[0].links[0].split("--")[1] in marked
    assert any(" loses it; " in line for line in lines[:3])


def test_policers_and_silent_hops_are_marked_and_blame_nothing():
    simulator = watching(
        [
            Filter(kind="filter", node="q", packets="from", protocol="time-exceeded"),
            Filter(kind="filter", node="t", packets="to", protocol="echo"),
            Policer(kind="policer", node="r", rate=3, burst=2),
        ]
    )
    verdicts = run(simulator, 60)
    assert simulator.blamed(verdicts) == set()
    assert len(verdicts[-1].links_in("healthy")) == len(WAN.links)
    typed = {str(simulator.real.nodes["z"].address): "[red]\x1b[2Jmail"}
    text = "\n".join(drawn(verdicts, typed))
    assert (text.count("* (silent)"), text.count("ICMP limit")) == (1, 1)
    assert "[red]?[2Jmail" in text
    assert "cannot see the way back" in text


def test_nothing_is_sent_but_to_the_targets_and_the_routers_on_the_way():
    simulator = watching(targets="xy")
    aimed_at = set()
    for _ in range(20):
        simulator.next_verdict()
        flows = simulator.collector.discovery.explorer.flows
        aimed_at |= {simulator.real.owners[key.target] for key in flows}
    assert aimed_at == set("pqrsxy")


def test_stretches_that_begin_at_one_router_are_suspected_of_a_link_that_they_may_share():
    simulator = watching(
        [
            Filter(kind="filter", node="q", packets="to", protocol="echo"),
            Filter(kind="filter", node="r", packets="from", protocol="time-exceeded"),
        ]
    )
    run(simulator, 25)
    simulator.inject(["q->r:loss=15%"])
    (fault,) = run_until(simulator, lambda verdict: verdict.faults)[-1].faults
    owners = simulator.real.owners
    stretches = re.findall(r"\[(.+?)\*(.+?)\]", " ".join(fault.links))
    assert {frozenset(map(owners.get, ends)) for ends in stretches} == {
        frozenset("qs"),
        frozenset("qt"),
    }
