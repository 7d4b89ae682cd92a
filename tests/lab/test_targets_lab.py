"""Three sites' agents watch a target that runs none. The packets are real."""

import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from tests.cli.services import running_collector
from tests.commands import WHICHLINK, wait_for, whichlink
from tests.lab.labs import running_lab
from tests.networks import network
from whichlink.collector.export.client import Client
from whichlink.lab.client import with_admin_tools
from whichlink.lab.discovered import real_link
from whichlink.lab.experiment import lab_plan

pytestmark = pytest.mark.lab

PLAN = lab_plan(network("a-ga b-gb c-gc ga-isp gb-isp gc-isp isp-x x-y y-app y-web"), "ttl")
ADDRESSES = {name: str(node.address) for name, node in PLAN.network.nodes.items()}


@contextmanager
def agent_on(lab, site, endpoint):
    agent = WHICHLINK, "agent", f"--name={site}", f"--collector={endpoint}"
    command = "sh", "-c", 'echo $$; exec "$@"', "-", *agent, f"--source={ADDRESSES[site]}"
    line = lab.client.command_in(site, command)
    with subprocess.Popen(line, stdout=subprocess.PIPE, env=with_admin_tools()) as process:
        id_in_the_lab = int(process.stdout.readline())
        try:
            yield
        finally:
            lab.run(site, "kill", id_in_the_lab)


def test_a_fault_on_one_uplink_and_one_near_the_target_are_each_named_once(tmp_path):
    file = tmp_path / "targets.yaml"
    file.write_text(f"targets: [{ADDRESSES['app']}]\n")
    incidents = {}

    def await_verdict(condition):
        def look():
            verdict = client.verdict()
            for fault in verdict.faults:
                incidents[fault.incident] = {real_link(PLAN.network, k) for k in fault.links}
            return condition(verdict) and verdict

        return wait_for(look, 120)

    def states(verdict):
        return [target.state for target in sorted(verdict.targets, key=lambda one: one.source)]

    def is_calm(verdict):
        is_mapped = all(route[-1].link for one in verdict.targets for route in one.routes)
        return states(verdict) == ["ok"] * 3 and is_mapped and verdict.state == "healthy"

    with ExitStack() as stack:
        lab = stack.enter_context(running_lab(PLAN, "--bare"))
        options = "--discover", "--interval=2", f"--targets-file={file}", "--log-level=info"
        collector = stack.enter_context(running_collector(*options, listen=f"ipc://{tmp_path}/s"))
        client = Client(collector.url)
        for site in "abc":
            stack.enter_context(agent_on(lab, site, collector.endpoint))
        for link, expected in (("gb--isp", ["ok", "lossy", "ok"]), ("x--y", ["lossy"] * 3)):
            await_verdict(is_calm)
            lab.client.inject([f"{link}:loss=5%"])
            await_verdict(
                lambda v, k=link, e=expected: {k} in incidents.values() and states(v) == e
            )
            lab.client.heal()
        assert "target 198.19" in whichlink("status", f"--url={collector.url}").stdout
        await_verdict(is_calm)
        file.write_text(f"targets: ['{ADDRESSES['web']}:443']\n")
        await_verdict(lambda v: is_calm(v) and {one.port for one in v.targets} == {443})
    assert list(incidents.values()) == [{"gb--isp"}, {"x--y"}]
