"""Real packets and no network file: `watch` on one host, and agents that join a BGP fabric."""

import json
import subprocess

import pytest

from tests.commands import WHICHLINK
from tests.lab.labs import running_lab
from tests.networks import network
from whichlink.lab.client import with_admin_tools
from whichlink.lab.discovered import BUNDLED_FABRIC, discovery_plan, real_link
from whichlink.lab.experiment import lab_plan
from whichlink.planner import read_network

pytestmark = pytest.mark.lab

WAN = network("me-p p-q q-x q-y q-z")
WITHOUT_PRIVILEGES = "setpriv", "--bounding-set=-all", "--inh-caps=-all"


@pytest.mark.parametrize(("version", "before"), [(4, WITHOUT_PRIVILEGES), (6, ())])
def test_watch_names_a_lossy_link_and_saves_the_map(version, before, tmp_path):
    real = (plan := lab_plan(WAN, "ttl", version)).network
    targets = [str(real.nodes[name].address) for name in "xyz"]
    watch = WHICHLINK, "watch", *targets, "-n", "--interval=1", "--duration=120", "--json"
    with running_lab(plan, "--bare", *["--ipv6"] * (version == 6)) as lab:
        line = lab.client.command_in("me", [*before, *watch, f"--save={tmp_path}/map.yaml"])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(line, text=True, env=with_admin_tools(), **pipes) as process:
            assert any("5 links healthy" in said for said in process.stderr)
            lab.client.inject(["p->q:loss=15%"])
            assert any("confidence" in said and "one of" not in said for said in process.stderr)
            lab.run("me", "pkill", "-INT", "--newest", "-f", "whichlink watch")
            verdict = json.loads(process.communicate()[0])
    faults = [[real_link(real, link) for link in fault["links"]] for fault in verdict["faults"]]
    assert faults == [["p--q"]]
    saved = read_network(tmp_path / "map.yaml").link_hops
    assert {real_link(real, link) for link in saved} == set(real.link_hops)


@pytest.mark.ospf
def test_agents_with_a_token_find_a_bgp_fabric_follow_a_reroute_and_name_a_link():
    real = discovery_plan(read_network(BUNDLED_FABRIC)).network

    def known(verdict):
        return {real_link(real, k) for k in verdict.links.keys() - verdict.links_in("unknown")}

    def blamed(verdicts):
        faults = (fault for verdict in verdicts for fault in verdict.faults)
        return [{real_link(real, link) for link in fault.links} for fault in faults]

    with running_lab("--routing=bgp", "--discover") as lab:
        verdicts = lab.watch_until(lambda verdict: known(verdict) == set(real.link_hops))
        assert len(verdicts[-1].links) == len(real.links)
        drain = "configure", "router bgp", "neighbor to-spine1 shutdown"
        lab.run("leaf1", "vtysh", *(f"-c{line}" for line in drain))
        rest = set(real.link_hops) - {"leaf1--spine1"}
        verdicts += lab.watch_until(lambda verdict: "leaf1--spine1" not in known(verdict))
        verdicts += lab.watch_until(lambda verdict: known(verdict) == rest)
        assert blamed(verdicts) == []
        lab.client.inject(["leaf2--spine2:loss=5%"])
        verdicts = lab.watch_until(lambda verdict: blamed([verdict]) == [{"leaf2--spine2"}])
        assert all("leaf2--spine2" in links for links in blamed(verdicts))


@pytest.mark.parametrize("cause", ["no route", "firewall"])
def test_watch_puts_a_missing_route_or_a_firewalls_refusal_at_its_router(cause):
    plan = lab_plan(network("me-p p-q q-r r-s s-x"), "ttl")
    target = str(plan.network.nodes["x"].address)
    watch = WHICHLINK, "watch", target, "-n", "--protocol=tcp", "--interval=1", "--duration=60"
    reject = f"ip daddr {target} meta l4proto tcp reject with icmp port-unreachable"
    chain = f"chain c {{ type filter hook forward priority 0; {reject}; }}"
    command, words = {
        "no route": (["ip", "route", "replace", "unreachable", target], "has no working route"),
        "firewall": (["nft", f"table ip refusing {{ {chain}; }}"], "is unreachable"),
    }[cause]
    with running_lab(plan, "--bare") as lab:
        line = lab.client.command_in("me", [*watch, "--json"])
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(line, text=True, env=with_admin_tools(), **pipes) as process:
            assert any("5 links healthy" in said for said in process.stderr)
            lab.run("q", *command)
            assert any(words in said for said in process.stderr)
            lab.run("me", "pkill", "-INT", "--newest", "-f", "whichlink watch")
            verdict = json.loads(process.communicate()[0])
    (symptom,) = verdict["symptoms"]
    assert not verdict["faults"]
    if cause == "firewall":
        assert plan.network.owners[symptom["at"]] == "q"
    else:  # where traces have used up q's limit on errors, they end at p
        # The probes that were to expire behind q have no route either.
        (unexplained,) = [
            one for one in verdict["unexplained"] if one["evidence"]["route"][-1] == target
        ]
        assert plan.network.owners[unexplained["cause"].split()[0].rstrip(",")] in ("p", "q")
