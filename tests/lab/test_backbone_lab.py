"""MPLS, GRE, netem, VRFs and Linux's defaults, on real packets."""

import json
import sys
from contextlib import contextmanager

import pytest

from tests.lab.labs import running_lab
from tests.lab.scenario_files import SCENARIOS
from tests.lab.watching import Watched
from tests.networks import network
from whichlink.lab.addresses import tunnel_address
from whichlink.lab.discovered import discovery_plan, real_link
from whichlink.lab.experiment import lab_plan
from whichlink.planner import read_network

pytestmark = pytest.mark.lab
slow = pytest.mark.slow

BACKBONE = read_network(SCENARIOS / "networks/backbone.yaml")
FABRIC = read_network(SCENARIOS / "networks/fabric.yaml")


@contextmanager
def watching_from_a(folder, *flags):
    plan = lab_plan(BACKBONE, "end-to-end")
    with running_lab(plan, "--bare", *flags) as lab:
        own = Watched(lab, plan.network, folder, "a")
        own.hosts.write_text("")
        yield own


def routers_in(own, fault):
    owners = own.network.owners | {tunnel_address(0, 0, True): "pe1"}
    owners |= {tunnel_address(0, 1, True): "pe3"}
    return {router for address, router in owners.items() if _has(fault["links"], address)}


def _has(links, address):
    ends = (end for link in links for end in link.replace("*", "--").split("--"))
    return any(end.partition("]")[0].strip("[") == address for end in ends)


@slow
@pytest.mark.parametrize(
    "flags",
    [
        ("--mpls", "hide-ttl"),
        ("--mpls", "propagate-ttl"),
        ("--mpls", "hide-ttl", "--vpn-labels"),
    ],
    ids=" ".join,
)
def test_watch_puts_loss_in_a_tunnel_on_the_core_as_one_incident(flags, tmp_path):
    with watching_from_a(tmp_path, *flags) as own:
        own.lab.command("fault", "p2->p3:loss=8%")
        with own.watching(*map(own.address, "bcd")) as watch:
            watch.await_line("LOSSY", "% sure")
    (fault,) = watch.verdict["faults"]
    assert "way back" not in fault.get("or_else", "")
    assert not any(link.startswith("a--") for link in fault["links"])
    assert routers_in(own, fault) >= {"pe1", "pe3", "pe4"}


@slow
def test_watch_names_only_the_bad_link_or_the_gre_tunnel_over_it(tmp_path):
    """That these are two incidents is a known failure, which a simulated test marks."""
    with watching_from_a(tmp_path, "--gre", "pe1,pe3") as own:
        own.lab.command("fault", "p2->p3:loss=8%")
        with own.watching(*map(own.address, "bcd")) as watch:
            watch.await_line("LOSSY", "% sure")
    assert watch.verdict["faults"]
    for fault in watch.verdict["faults"]:
        assert "way back" not in fault.get("or_else", "")
        assert not any(link.startswith("a--") for link in fault["links"])
        assert any(routers_in(own, fault) >= ends for ends in ({"p2", "p3"}, {"pe1", "pe3"}))


@slow
@pytest.mark.parametrize("fault", ["p2->p3:reorder=50ms/25%", "p2--p3:jitter=300ms/10ms"])
def test_watch_opens_no_incident_on_a_link_that_is_steadily_unruly(fault, tmp_path):
    with watching_from_a(tmp_path, "--netem") as own:
        own.lab.command("fault", fault)
        done = own.watch(*map(own.address, "bcd"), "--json", "--duration=45")
    verdict = json.loads(done.stdout)
    assert [one["sent"] > 100 for one in verdict["targets"]] == [True] * 3
    assert not verdict["faults"]
    assert "ms of delay" not in done.stderr


@slow
def test_watch_names_a_group_with_the_bad_link_where_leaves_spray(tmp_path):
    plan = lab_plan(FABRIC, "end-to-end")
    with running_lab(plan, "--bare", *(f"--spray=l{number}" for number in "123")) as lab:
        own = Watched(lab, plan.network, tmp_path, "h1")
        own.hosts.write_text("")
        lab.command("fault", "s1->l2:loss=25%")
        done = own.watch(own.address("h2"), own.address("h3"), "--json", "--duration=60")
    (fault,) = json.loads(done.stdout)["faults"]
    assert "l2--s1" in {real_link(plan.network, link) for link in fault["links"]}


@pytest.mark.parametrize("version", [4, pytest.param(6, marks=slow)])
def test_a_fabric_with_the_defaults_of_linux_is_mapped_to_its_true_links(version):
    """Linux hashes IPv4 on the addresses alone, so a link may lie on no pair's route."""
    real = discovery_plan(FABRIC, version).network
    with running_lab(FABRIC, "--discover", "--linux-defaults", *["--ipv6"] * (version == 6)) as lab:
        used = links_in_use(lab, real) if version == 4 else set(real.link_hops)

        def is_true(verdict):
            return sorted(real_link(real, link) for link in verdict.links) == sorted(used)

        assert not any(verdict.faults for verdict in lab.watch_until(is_true))


def links_in_use(lab, real):
    """Ask each router's kernel where it would send each pair's packets."""
    used = set()
    for source, target in ((a, b) for a in real.edge_nodes for b in real.edge_nodes if a != b):
        ends = [str(real.nodes[end].address) for end in (source, target)]
        node, came_by = source, ()
        while node != target:
            asked = "ip", "-j", "route", "get", ends[1], "from", ends[0], *came_by
            (route,) = json.loads(lab.run(node, *asked))
            onward = route["dev"].removeprefix("to-")
            used.add(real.hops[f"{node}->{onward}"].link)
            node, came_by = onward, ("iif", f"to-{node}")
    return used


def test_a_profile_in_another_vrf_shares_the_incident_and_a_missing_vrf_is_a_trouble():
    """An interface stands in for the VRF, since a socket is bound to either in the same way."""
    profiles = "default", "red:vrf=to-r", "blue:vrf=blue"
    net = network("a-r b-r c-r", edges="abc")
    flags = (f"--profile={text}" for text in profiles)
    with running_lab(net, "--method=end-to-end", *flags) as lab:
        lab.command("fault", "r->b:loss=20%")
        verdict = lab.watch_until(lambda verdict: verdict.faults)[-1]
    (fault,) = verdict.faults
    assert fault.links == ("b--r",)
    assert {one.measurement.startswith("vrf=to-r/") for one in fault.accusing} == {True, False}
    assert {"no interface or VRF 'blue'" in one.detail for one in verdict.troubles} == {True}


IN_TWO_VRFS = """
import json, os, time
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.stamp.worker import StampHost
from whichlink.agent.vrfs import WorkerWithVrfs
from whichlink.model.task import StampTask

for number, (name, address) in enumerate([("red", "198.18.200.1"), ("blue", "198.18.200.2")]):
    os.system(f"ip link add {name} up type vrf table {number + 50}")
    os.system(f"ip address add {address}/32 dev {name}")

def task(name):
    stream = {"id": name, "address": "198.18.200.1", "rate": 20, "plain": True}
    return StampTask(streams=[stream], timeout_s=0.5, peers=["198.18.0.0/15"])

whole = task("usual").with_fields(vrfs={name: task(name) for name in ("red", "blue")})
worker = WorkerWithVrfs(lambda own, settings: StampHost(settings), ProbeSettings(), whole)
worker.assign(whole, 1)
end = time.monotonic() + 3
while time.monotonic() < end:
    time.sleep(max(0, min(worker.work(), 0.01)))
result = worker.result()
counts = {k: c for own in (result, *result.vrfs.values()) for k, c in own.streams.items()}
print(json.dumps({name: bool(count.round_trip) for name, count in counts.items()}))
"""


@slow
def test_probes_keep_to_a_real_vrf():
    with running_lab(lab_plan(BACKBONE, "end-to-end"), "--bare", "--netem") as lab:
        said, status = lab.client.run_in_guest("p1", [sys.executable, "-c", IN_TWO_VRFS])
    assert status == 0, said
    assert json.loads(said.splitlines()[-1]) == {"usual": False, "red": True, "blue": False}
