"""Runs commands in a lab's namespaces, whether those are the host kernel's or the guest's."""

from collections.abc import Iterable, Mapping

from whichlink.lab import namespaces
from whichlink.lab.guest import Guest, command_line
from whichlink.lab.layout import Layout


class Kernels:
    def __init__(self, layout: Layout, guest: Guest | None) -> None:
        self._layout = layout
        self.guest = guest

    def run(self, namespace: str, *command: str, lines: Iterable[str] = ()) -> None:
        if self.guest and namespace in self._layout.in_guest:
            self.guest.run(namespace, command, lines)
            return
        with namespaces.inside(namespace):
            namespaces.run(*command, lines=lines)

    def ip(self, namespace: str, lines: Iterable[str], version: int | None = None) -> None:
        family = f"-{version or self._layout.ip_version}"
        self.run(namespace, "ip", family, "-batch", "-", lines=lines)

    def set_sysctls(self, namespace: str, settings: Mapping[str, int]) -> None:
        if self.guest and namespace in self._layout.in_guest:
            paths = {namespaces.sysctl_path(name): value for name, value in settings.items()}
            lines = [f"[ ! -e {path} ] || echo {value} > {path}" for path, value in paths.items()]
            self.guest.script([command_line(namespace, ["sh", "-e"], lines)])
            return
        with namespaces.inside(namespace):
            namespaces.set_sysctls(settings)
