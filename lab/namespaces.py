"""The system's tools for network namespaces. Only for use inside the lab."""

import ctypes
import os
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from whichlink.model.errors import WhichlinkError

_CLONE_NEWNET = 0x40000000


class LabUnavailableError(WhichlinkError):
    """This machine cannot run the namespace lab."""


def run(*command: str, lines: Iterable[str] = ()) -> None:
    script = "".join(f"{line}\n" for line in lines)
    done = subprocess.run(command, input=script, text=True, capture_output=True, check=False)
    if done.returncode:
        raise LabUnavailableError(f"{' '.join(command)}: {done.stderr.strip()[:500]}")


def ip(lines: Iterable[str], version: int = 4) -> None:
    run("ip", f"-{version}", "-batch", "-", lines=lines)


def on_router(namespace: str) -> list[str]:
    """What goes before a command to run it there. Its vtysh then finds that router's daemons."""
    script = '[ ! -d /run/frr/"$0" ] || mount --bind /run/frr/"$0" /run/frr; exec "$@"'
    return ["ip", "netns", "exec", namespace, "sh", "-c", script, namespace]


def sysctl_path(name: str) -> Path:
    """As for `sysctl`, a slash stands for a dot in an interface's name."""
    return Path("/proc/sys", *(part.replace("/", ".") for part in name.split(".")))


def set_sysctls(settings: Mapping[str, int]) -> None:
    for name, value in settings.items():
        path = sysctl_path(name)
        if path.exists():  # a kernel without IPv6 needs none turned off
            path.write_text(str(value))


@contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Move this thread for a while. Sockets opened and processes started there stay there."""
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{namespace}") as target:
        _enter(target.fileno())
        try:
            yield
        finally:
            _enter(home.fileno())


def _enter(descriptor: int) -> None:
    # os.setns needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
