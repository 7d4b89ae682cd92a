"""Boots Debian's systemd in a container, installs whichlink as docs/deploying.md says, and runs it.

The container stands in for one router of a lab that runs IS-IS, with an FRR of its own.
"""

import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.commands import invoke, wait_for
from tests.deploy.hosts import FETCHED, PIP_CONF, network_of, run, verdict_of
from tests.lab.labs import running_lab
from tests.networks import ROOT, network
from whichlink.lab.isis import DATABASE_COMMAND

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(900)]


class Host:
    def __init__(self, root, init):
        self.root, self._init = root, init

    def shell(self, script, **options):
        enter = "nsenter", f"--target={self._init}", "--all", "env", "-i", "PATH=/usr/sbin:/usr/bin"
        return run(*enter, "bash", "-ec", f"cd /clone\n{script}", **options)

    def unit(self, name, key):
        return self.shell(f"systemctl show --value -p {key} whichlink-{name}").strip()

    def log(self, name):
        return self.shell(f"journalctl --output=cat --unit=whichlink-{name}")

    def until(self, condition):
        def holds():
            verdict = verdict_of(
                self.shell("/opt/whichlink/bin/whichlink status --json", status=None)
            )
            return verdict if verdict and condition(verdict) else None

        return wait_for(holds, 120)


@contextmanager
def booted(root, namespace):
    command = ["systemd-nspawn", "-D", root, "--boot", "--register=no", "--console=read-only"]
    command += ["--capability=CAP_NET_ADMIN"]  # for FRR
    command += [f"--network-namespace-path={namespace}", f"--bind-ro={FETCHED}/wheels:/wheels"]
    command += ["--keep-unit"] * (not Path("/run/systemd/system").exists())
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as nspawn:
        try:
            pgrep = "pgrep", "--exact", f"--parent={nspawn.pid}", "systemd"
            host = Host(root, int(wait_for(lambda: run(*pgrep, status=None))))
            is_up = "systemctl is-active multi-user.target"
            wait_for(lambda: host.shell(is_up, status=None) == "active\n")
            try:
                yield host
            finally:
                print(host.log("collector"), host.log("agent"))
        finally:
            nspawn.send_signal(signal.SIGTERM)


@pytest.fixture(scope="module")
def lab():
    routers = network("north-p p-b north-q:2 q-b:2", edges=("north", "b"))
    with running_lab(routers, "--routing=isis", "--method=ttl", "--bare") as lab:
        yield lab


@pytest.fixture(scope="module")
def host(lab, tmp_path_factory):
    root = tmp_path_factory.mktemp("host")
    root.chmod(0o755)
    run("tar", "-C", root, "--numeric-owner", "-xf", FETCHED / "systemd.tar")
    (root / "etc/pip.conf").write_text(PIP_CONF)
    (root / "etc/hostname").write_text("north\n")
    left_out = shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    shutil.copytree(ROOT, clone := root / "clone", symlinks=True, ignore=left_out)

    (root / "etc/frr/frr.conf").write_text(lab.run("north", "cat", "/run/frr/isisd.conf"))
    run("sed", "-i", "s/^isisd=no/isisd=yes/", root / "etc/frr/daemons")
    (clone / "isis.txt").write_text(lab.run("north", *DATABASE_COMMAND))
    lab.run("north", "sh", "-c", "kill -9 $(cat /run/frr/isisd.pid /run/frr/zebra.pid)")

    (clone / "one.yaml").write_text(
        "nodes: {p: {station: false}, q: {station: false}, b: {station: false}}"
    )
    invoke(
        "plan", clone / "isis.txt", clone / "one.yaml", "--method=ttl", "-o", clone / "plan.json"
    )
    for name in ("collector", "north"):
        invoke("keys", "create", clone / name)
    invoke("keys", "enrol", "north", clone / "north.pub", f"--allow-list={clone}/agents.json")
    run("sed", "-i", "s/collector.example/127.0.0.1/", clone / "deploy/agent.yaml")
    with (clone / "deploy/collector.yaml").open("a") as settings:
        settings.write("interval: 1\npoll: 0.5\n")

    with booted(root, network_of(lab, "north")) as host:
        collector, agent, _ = blocks()
        host.shell(collector + agent)
        yield host
    shutil.rmtree(root)


def blocks():
    """Return the manual's commands for a collector, for an agent, and for FRR."""
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("deploying", "routes"))
    found = re.findall(r"(?s)```sh\n(sudo .*?)```", text)
    collector, agent, frr = (block.replace("sudo ", "") for block in found)
    return collector, agent.split("\n", 2)[2], frr  # the agent is on the collector's host


def is_healthy(verdict):
    return verdict.links_in("healthy") and not verdict.learning and not verdict.faults


def test_the_units_name_a_bad_link(host, lab):
    host.until(is_healthy)
    lab.client.inject(["p--b:loss=20%"])
    host.until(
        lambda verdict: [set(f.links[0].split("--")) for f in verdict.faults] == [{"p", "b"}]
    )
    lab.client.heal()
    host.until(is_healthy)
    for name, capabilities in (("collector", 0), ("agent", 1 << 10 | 1 << 13)):
        status = host.shell(f"cat /proc/{host.unit(name, 'MainPID')}/status")
        assert f"CapEff:\t{capabilities:016x}" in status
        mounts = host.shell(f"cat /proc/{host.unit(name, 'MainPID')}/mountinfo")
        assert re.search(r"(?m)^(\S+ ){4}/ ro,", mounts)
        assert "Seccomp:\t2" in status
        assert host.unit(name, "NRestarts") == "0"


def test_a_reload_keeps_the_collector_and_a_stop_is_clean(host):
    before = host.unit("collector", "MainPID")
    host.shell("systemctl reload whichlink-collector")
    seen = host.until(is_healthy).interval
    host.until(lambda verdict: verdict.interval > seen + 1)
    assert host.unit("collector", "MainPID") == before
    host.shell("systemctl stop whichlink-agent whichlink-collector")
    assert [host.unit(name, "Result") for name in ("agent", "collector")] == ["success"] * 2
    host.shell("systemctl start whichlink-agent whichlink-collector")


def test_an_agent_whose_key_comes_late_starts_by_itself(host):
    host.shell("mv /etc/whichlink/north.key /root; systemctl restart whichlink-agent")
    wait_for(lambda: int(host.unit("agent", "NRestarts")) > 5)
    host.until(lambda verdict: not verdict.links_in("healthy"))
    host.shell("mv /root/north.key /etc/whichlink")
    host.until(is_healthy)


def test_vtysh_works_once_the_collector_is_in_its_group(host, lab):
    command = "vtysh -c 'show isis hostname' -c 'show isis database detail'"
    host.shell(f'echo "network-command: {command}" >> /etc/whichlink/collector.yaml')
    host.shell("systemctl restart whichlink-collector")
    host.until(lambda verdict: "vtysh ended with status" in (verdict.topology.problem or ""))
    host.shell(blocks()[2])
    before = host.until(lambda verdict: is_healthy(verdict) and not verdict.topology.problem)
    lab.run("p", "vtysh", "-cconfigure", "-crouter isis lab", "-cset-overload-bit")
    host.until(lambda verdict: verdict.topology.plan != before.topology.plan)


def test_a_tap_captures_under_the_unit_which_does_not_allow_its_xdp(host, lab):
    invoke("plan", ROOT / "examples/campus.yaml", "-o", host.root / "etc/whichlink/plan.json")
    host.shell(
        """sed -i /^network-command/d /etc/whichlink/collector.yaml
        printf 'interface: to-p\ncores: 2\ndedicated-mirror: true\n' >> /etc/whichlink/agent.yaml
        systemctl restart whichlink-collector whichlink-agent"""
    )
    script = "import urllib.request as r; print(r.urlopen('http://127.0.0.1:9850/metrics').read().decode())"
    frames = r'(?m)^whichlink_agent_frames_total{.*"north".*} [1-9]'
    wait_for(lambda: re.search(frames, host.shell(f'python -c "{script}"', status=None)))
    assert host.unit("agent", "NRestarts") == "0"
