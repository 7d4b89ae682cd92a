"""Runs user-mode Linux inside the lab, for routers that need what the host's kernel may lack.

The guest sees the lab's files, read-only. Its only ways out are tap devices in the hub, and its
console, on which it takes the names of scripts to run.
"""

import os
import re
import select
import shlex
import shutil
import subprocess
import time
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

from whichlink.lab.client import with_admin_tools
from whichlink.lab.namespaces import LabUnavailableError

MOST_PORTS = 64  # the kernel's command line has no room for more

_KERNEL = "linux.uml"
_MODULES_FOLDER = Path("/usr/lib/uml/modules")
_MODULES = (
    *("ipv6", "veth", "vrf", "8021q", "ip_gre", "vxlan", "mpls_router", "mpls_iptunnel"),
    *("sch_ingress", "sch_netem", "sch_prio", "sch_tbf", "cls_matchall", "act_mirred"),
)
_TIMEOUT_S = 50
_DONE = re.compile(rb"(?s)(.*)\n@done (\d+)\r?\n")
_INIT = """#!/bin/sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /run/netns
stty -echo -onlcr
echo 1 > /proc/sys/kernel/printk
printf '\\n@done 0\\n'
while read -r script; do
    sh -e "$script" < /dev/null 2>&1
    printf '\\n@done %d\\n' $?
done
"""


def check_available() -> None:
    for command, package in ((_KERNEL, "user-mode-linux"), ("modprobe", "kmod")):
        if not shutil.which(command, path=with_admin_tools()["PATH"]):
            raise LabUnavailableError(
                f"these routers need a guest kernel, and '{command}' is missing; "
                f"install the package {package}"
            )
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        raise LabUnavailableError(
            "these routers need a guest kernel, and so access to /dev/net/tun"
        )


class Guest:
    def __init__(self, folder: Path, taps: Sequence[str], mtu: int) -> None:
        """The guest's interface `vecN` is the Nth of the `taps`."""
        check_available()
        self._folder = folder
        self._serials = count()
        (folder / "lib").mkdir(parents=True)
        (folder / "lib/modules").symlink_to(_MODULES_FOLDER)
        Path("/run/netns").mkdir(exist_ok=True)
        init = folder / "init"
        init.write_text(_INIT)
        init.chmod(0o755)
        command = [_KERNEL, "mem=512M", "rootfstype=hostfs", "rootflags=/", "ro", "quiet"]
        command += f"init={init}", f"uml_dir={folder}", "con=null", "con0=fd:0,fd:1", "ssl=null"
        command += (f"vec{n}:transport=tap,ifname={tap},mtu={mtu}" for n, tap in enumerate(taps))
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"TMPDIR": str(folder)},  # its memory is a file there
            start_new_session=True,  # it signals its process group when it ends
        )
        self._await_end()
        self.script([f"modprobe -d {folder} -a {' '.join(_MODULES)}"])
        self.script([f"modprobe -d {folder} bonding max_bonds=0"])

    def run(self, namespace: str | None, command: Sequence[str], lines: Iterable[str] = ()) -> None:
        self.script([command_line(namespace, command, lines)])

    def script(self, lines: Iterable[str]) -> None:
        output, status = self.attempt(lines)
        if status:
            raise LabUnavailableError(f"in the guest kernel: {output.strip()[-500:]}")

    def attempt(self, lines: Iterable[str]) -> tuple[str, int]:
        """Return what the script prints, and its exit status."""
        file = self._folder / f"{next(self._serials)}.sh"
        file.write_text("".join(f"{line}\n" for line in lines))
        assert self._process.stdin
        self._process.stdin.write(f"{file}\n".encode())
        self._process.stdin.flush()
        return self._await_end()

    def _await_end(self) -> tuple[str, int]:
        assert self._process.stdout
        console = self._process.stdout.fileno()
        deadline = time.monotonic() + _TIMEOUT_S
        said = b""
        while not (done := _DONE.fullmatch(said)):
            is_ready = select.select([console], [], [], max(0, deadline - time.monotonic()))[0]
            if not is_ready or not (more := os.read(console, 1 << 16)):
                last = said[-500:].decode(errors="replace").strip()
                raise LabUnavailableError(f"the guest kernel does not answer; it last said: {last}")
            said += more
        return done[1].decode(errors="replace"), int(done[2])


def command_line(namespace: str | None, command: Sequence[str], lines: Iterable[str] = ()) -> str:
    """Return shell text that runs the command there, with these lines as its input."""
    before = ["nsenter", f"--net=/run/netns/{namespace}"] if namespace else []
    given = "".join(f"{line}\n" for line in lines)
    return shlex.join([*before, *command]) + (f" <<'END'\n{given}END" if given else "")
