"""Runs each page's `sh` blocks in one shell, in namespaces that have no way out.

They run from an installed wheel, in a folder that has nothing of the checkout.
Lines that install something are left out. A command that the reader is told to end with Ctrl-C once
it shows some text is ended just so, though not by a line that only names a group of links. Each
line of an `output` block must be among those that the `sh` block before it printed. Figures, times
and routes may differ, and `...` stands for any text.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from scapy.layers.inet import UDP

from tests.captures import ether, ip, pcap
from tests.networks import ROOT
from whichlink.lab.client import with_admin_tools
from whichlink.lab.launch import sandbox_command
from whichlink.planner import make_plan, read_network

pytestmark = pytest.mark.lab

BLOCK = r"(?s)```sh\n(.*?)```"
MARKS = {
    "routes": pytest.mark.ospf,
    "getting-started": pytest.mark.needs("prometheus", "promtool"),
}
# A lab cannot end until process 1 has reaped the command of a killed `lab exec`.
AS_INIT = 'timeout 280 bash -c "$0"; exit'
END_OF_BLOCK = "end of a block"
VARYING = (
    r"(, delay )?[-+]?[\d.]+(%| ms\b)|lost [\d,]+ of [\d,]+"
    r"|\d{4}-\d\d-\d\d|\d?\d:\d\d:\d\d|incident \d[\w-]+"
    r"|(?<=\d) {9,}\d+ {9,}\d+$"  # how soon `simulate` names a fault
    r"|\w+( > \w+)+"  # which routes are the evidence
    r"|( +\d+){2} +[\d.]+%( +[-\d.]+){4}|ICMP limit|unknown: \w+"  # in a row of `watch`
)
GUIDES = [
    pytest.param(page, id=page.stem, marks=MARKS.get(page.stem, ()))
    for page in sorted(ROOT.glob("docs/**/*.md"))
    if re.search(BLOCK, page.read_text())
]
PREAMBLE = """
set -ex
ip link set lo up
ip link add eth1 up type veth peer name switch
ip link set switch up
ip link add eth9 up type veth peer name tap
ended_once_it_shows() {
    local -
    set +x
    exec 3< <(exec setsid "${@:2}" 2>&1)
    while true; do
        IFS= read -r line <&3
        echo "$line"
        [[ $line == *"$1"* && $line != *"one of"* ]] && break
    done
    kill -INT -- -$!
    cat <&3
}
"""


def script_of(page):
    blocks = re.findall(BLOCK, page.read_text())
    script = "".join(f"{block}echo {END_OF_BLOCK}\n" for block in blocks)
    script = re.sub(r"\\\n *", "", script)
    script = re.sub(r"(?m)^(sudo |.*pip install).*\n", "", script)
    return PREAMBLE + re.sub(
        r"(?m)^(.*?) +# Ctrl-C once it shows (.*)",
        lambda line: f"ended_once_it_shows {shlex.quote(line[2])} {line[1]}",
        script,
    )


def masked(line):
    return " ".join(re.sub(VARYING, "", line).split())


def lines_never_printed(page_text, printed):
    """The lines of a page's `output` blocks that their commands did not print."""
    outputs, lines = iter(printed.split(f"\n{END_OF_BLOCK}\n")), []
    for kind, block in re.findall(r"(?s)```(sh|output)\n(.*?)```", page_text):
        if kind == "sh":
            lines = [masked(line) for line in next(outputs).splitlines()]
            continue
        for shown in filter(str.strip, block.splitlines()):
            pattern = ".*".join(re.escape(part.strip()) for part in masked(shown).split("..."))
            if not any(re.fullmatch(pattern, line) for line in lines):
                yield shown


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """The wheel's package goes before the checkout's. Only the dependencies are shared."""
    folder = tmp_path_factory.mktemp("wheel")
    left_out = shutil.ignore_patterns(".*", "build", "__pycache__", "*.egg-info")
    shutil.copytree(ROOT, folder / "clone", symlinks=True, ignore=left_out)
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"
    subprocess.run([*pip, "--target", folder / "installed", folder / "clone"], check=True)
    shutil.rmtree(folder / "clone")
    environment = with_admin_tools() | {"PYTHONPATH": str(folder / "installed")}
    environment["PATH"] = f"{folder / 'installed/bin'}{os.pathsep}{environment['PATH']}"
    where = [sys.executable, "-c", "import whichlink; print(whichlink.__file__)"]
    assert str(folder) in subprocess.check_output(where, env=environment, cwd=folder, text=True)
    return environment


@pytest.fixture
def folder(tmp_path, environment):
    """With what a reader is taken to have."""
    subprocess.run(["whichlink", "examples", tmp_path], env=environment, check=True)
    make_plan(read_network(ROOT / "examples/campus.yaml"), "passive").save(tmp_path / "plan.json")
    head = bytes(ether() / ip(src="198.51.100.9", dst="203.0.113.9") / UDP() / bytes(4))[:-4]
    for tap in ("north", "servers"):
        records = [(10**18 + number * 10**7, head + number.to_bytes(4)) for number in range(2000)]
        (tmp_path / f"{tap}.pcap").write_bytes(pcap(records))
    return tmp_path


@pytest.mark.parametrize("page", GUIDES)
def test_the_commands_work_as_written(page, folder, environment):
    done = subprocess.run(
        [*sandbox_command(), "bash", "-c", AS_INIT, script_of(page)],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    (folder / "printed").write_text(done.stdout)
    assert done.returncode == 0, done.stdout
    assert "Traceback" not in done.stdout
    assert not list(lines_never_printed(page.read_text(), done.stdout)), done.stdout


def test_shown_output_may_differ_only_in_its_figures():
    page = "```sh\nx\n```\n```output\na--b loses 5%\na--c loses 5%\n2 agents ...\n3 taps\n```"
    printed = f"a--b  loses 7.25%\n2 agents are up\n4 taps\n{END_OF_BLOCK}\n3 taps\n"
    assert list(lines_never_printed(page, printed)) == ["a--c loses 5%", "3 taps"]
