"""Runs FRR's zebra and one routing daemon on each router of a lab."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from whichlink.lab import namespaces
from whichlink.lab.layout import Layout
from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.planner.routing import routing_of

_DAEMONS, _RUN = Path("/usr/lib/frr"), Path("/run/frr")
_CONVERGES_WITHIN_S = 90


def check_available(protocol: str) -> None:
    if not (_DAEMONS / f"{protocol}d").exists():
        raise namespaces.LabUnavailableError("FRR is missing; install the package frr")
    if os.geteuid() != 0:
        raise namespaces.LabUnavailableError(
            f"--routing {protocol} needs root, since FRR changes its user"
        )


def check_network(network: Network, protocol: str) -> None:
    if network.paths:
        raise InputError(
            f"--routing {protocol} finds its own routes, but this network lists 'paths'"
        )
    if not network.has_plain_routes:
        raise InputError(
            f"--routing {protocol} runs one level, with all links and routers in use; "
            "this network needs --routing static"
        )
    if network.lans:
        raise InputError(f"--routing {protocol} needs a network without LANs")


def start(
    layout: Layout,
    protocol: str,
    configuration: Callable[[Layout, str], Iterable[str]],
    log_folder: Path,
) -> None:
    # Away from the machine's own FRR, if it has one.
    namespaces.run("mount", "-t", "tmpfs", "whichlink", "/etc/frr")
    namespaces.run("mount", "-t", "tmpfs", "whichlink", "/var/tmp")
    Path("/etc/frr/vtysh.conf").touch()
    for node, namespace in layout.routers.items():
        (folder := _RUN / namespace).mkdir(parents=True)
        shutil.chown(folder, "frr", "frr")
        (folder / "zebra.conf").touch()
        (folder / f"{protocol}d.conf").write_text("\n".join(configuration(layout, node)) + "\n")
    # A daemon waits for seconds before it tries again, should zebra not be listening yet.
    for daemon in ("zebra", f"{protocol}d"):
        with (log_folder / "frr.log").open("a") as log:
            started = []
            for namespace in layout.routers.values():
                command = [str(_DAEMONS / daemon), "-d", "-P", "0", "-N", namespace]
                command += ["-f", f"{_RUN}/{namespace}/{daemon}.conf"]
                with namespaces.inside(namespace):
                    started.append(subprocess.Popen(command, stdout=log, stderr=log))
        if sum(abs(process.wait()) for process in started):
            said = (log_folder / "frr.log").read_text()[-300:]
            raise namespaces.LabUnavailableError(f"{daemon} did not start: {said}")


def await_routes(layout: Layout) -> None:
    """Wait until every router has all its shortest routes."""
    network, deadline = layout.plan.network, time.monotonic() + _CONVERGES_WITHIN_S
    routing = routing_of(network)
    for node, namespace in layout.routers.items():
        wanted = {
            (str(network.nodes[target].address), layout.hop_strands[hop.name].sender.interface)
            for target in network.nodes
            for hop in routing.next_hops(node, target)
        }
        while not wanted <= _routes(namespace):
            if time.monotonic() > deadline:
                raise namespaces.LabUnavailableError(f"the routes have not converged on {node}")
            time.sleep(0.2)


def _routes(namespace: str) -> set[tuple[str, str]]:
    output = subprocess.check_output(["ip", "-json", "-netns", namespace, "route"])
    return {
        (route["dst"], way.get("dev"))
        for route in json.loads(output)
        for way in route.get("nexthops", [route])
    }
