"""The installation for agents alone, which `make test` puts into build/agent."""

import subprocess

import pytest

from tests.lab.exporters import Routers
from tests.lab.labs import running_lab
from tests.networks import ROOT, network
from tests.verdicts import blamed
from whichlink.lab.experiment import lab_plan
from whichlink.lab.layout import Layout

INSTALLED = ROOT / "build/agent"
COMMAND = INSTALLED / "bin/whichlink"

pytestmark = [pytest.mark.lab, pytest.mark.needs(str(COMMAND))]


def test_it_is_under_120_megabytes():
    on_disk = subprocess.check_output(["du", "--summarize", "--block-size=1", INSTALLED], text=True)
    assert int(on_disk.split()[0]) < 120e6


def test_a_command_that_it_lacks_says_what_to_install(tmp_path):
    done = subprocess.run([COMMAND, "collector"], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 1
    assert "is for agents alone" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(("method", "link"), [("passive", "p->b"), ("end-to-end", "p--b")])
def test_its_agents_name_a_lossy_link(method, link, tmp_path):
    plan = lab_plan(network("a-p p-b p-c", edges="abc"), method)
    with running_lab(plan) as lab, Routers(lab, tmp_path) as routers:
        lab.run("a", "kill", *lab.client.describe().agents.values())
        lab.watch_until(lambda verdict: not any(verdict.agents.values()))
        for name in (monitor.name for monitor in plan.monitors):
            there = "nsenter", f"--net=/run/netns/{Layout(plan).namespace_of(name)}"
            flags = f"--name={name}", f"--collector={lab.COLLECTOR}", "--buffer=8"
            routers.start("a", *there, COMMAND, "agent", *flags)
        lab.await_calm()
        lab.client.inject(["p->b:loss=20%"])
        verdicts = lab.watch_until(lambda verdict: verdict.links_in("faulty"))
        assert blamed(verdicts) == {("loss", link)}
