"""Runs each page's `sh` blocks in one shell, in namespaces that have no way out.

Lines that install something are left out. A command that the reader is told to end with Ctrl-C once
it shows some text is ended just so.
"""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from scapy.layers.inet import UDP

from tests.captures import ether, ip, pcap
from tests.commands import WHICHLINK
from tests.networks import ROOT
from whichlink.lab.client import with_admin_tools
from whichlink.lab.launch import sandbox_command
from whichlink.planner import make_plan, read_network

pytestmark = pytest.mark.lab

BLOCK = r"(?s)```sh\n(.*?)```"
MARKS = {"routes": pytest.mark.ospf, "first-alert": pytest.mark.needs("prometheus", "promtool")}
GUIDES = [
    pytest.param(page, id=page.stem, marks=MARKS.get(page.stem, ()))
    for page in sorted(ROOT.glob("docs/*.md"))
    if re.search(BLOCK, page.read_text())
]
PREAMBLE = """
set -ex
ip link set lo up
ip link add eth1 up type veth peer name switch
ip link set switch up
ended_once_it_shows() {
    "${@:2}" >shown &
    until grep -F -- "$1" shown; do sleep 0.2; done 2>/dev/null
    kill $!; wait $!
}
"""


def script_of(page):
    script = "".join(re.findall(BLOCK, page.read_text()))
    script = re.sub(r"(?m)^(sudo |.*pip install).*\n", "", script)
    return PREAMBLE + re.sub(
        r"(?m)^(.*?) +# Ctrl-C once it shows (.*)",
        lambda line: f"ended_once_it_shows {shlex.quote(line[2])} {line[1]}",
        script,
    )


@pytest.fixture
def folder(tmp_path):
    """With what a reader is taken to have."""
    for name in ("examples", "deploy"):
        shutil.copytree(ROOT / name, tmp_path / name)
    make_plan(read_network(ROOT / "examples/campus.yaml"), "passive").save(tmp_path / "plan.json")
    head = bytes(ether() / ip(src="198.51.100.9", dst="203.0.113.9") / UDP() / bytes(4))[:-4]
    for tap in ("north", "servers"):
        records = [(10**18 + number * 10**7, head + number.to_bytes(4)) for number in range(2000)]
        (tmp_path / f"{tap}.pcap").write_bytes(pcap(records))
    return tmp_path


@pytest.mark.parametrize("page", GUIDES)
def test_the_commands_work_as_written(page, folder):
    environment = with_admin_tools()
    environment["PATH"] = f"{Path(WHICHLINK).parent}{os.pathsep}{environment['PATH']}"
    done = subprocess.run(
        [*sandbox_command(), "timeout", "180", "bash", "-c", script_of(page)],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert "Traceback" not in done.stdout
