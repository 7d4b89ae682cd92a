"""Runs FRR's zebra and ospfd on each router of a lab."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from whichlink.lab import namespaces
from whichlink.lab.layout import HOSTS_INTERFACE, Layout
from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.planner.routing import Routing

DATABASE_COMMAND = "vtysh", "-c", "show ip ospf database router json"

_DAEMONS, _RUN = Path("/usr/lib/frr"), Path("/run/frr")
_MAX_COST = 65535
_DEAD_S, _CONVERGES_WITHIN_S = 4, 90


def check_available() -> None:
    if not (_DAEMONS / "ospfd").exists():
        raise namespaces.LabUnavailableError("FRR is missing; install the package frr")
    if os.geteuid() != 0:
        raise namespaces.LabUnavailableError(
            "--routing ospf needs root, since FRR changes its user"
        )


def as_ospf_routes_it(network: Network) -> Network:
    """With whole costs, and ties split."""
    if network.paths:
        raise InputError("--routing ospf routes by weight, but this network lists 'paths'")
    if network.lans:
        raise InputError("--routing ospf needs a network without LANs")
    weights = [weight for link in network.links for weight in link.weight]
    fits = all(weight.is_integer() and weight <= _MAX_COST for weight in map(float, weights))
    scale = 1 if fits else 1000 / max(weights)
    return network.with_fields(
        ecmp=True,
        links=[
            link.with_fields(weight=[max(1, round(scale * one)) for one in link.weight])
            for link in network.links
        ],
    )


def start(layout: Layout, log_folder: Path) -> None:
    # Away from the machine's own FRR, if it has one.
    namespaces.run("mount", "-t", "tmpfs", "whichlink", "/etc/frr")
    namespaces.run("mount", "-t", "tmpfs", "whichlink", "/var/tmp")
    Path("/etc/frr/vtysh.conf").touch()
    for node, namespace in layout.routers.items():
        (folder := _RUN / namespace).mkdir(parents=True)
        shutil.chown(folder, "frr", "frr")
        (folder / "zebra.conf").touch()
        (folder / "ospfd.conf").write_text("\n".join(_configuration(layout, node)) + "\n")
    # ospfd waits for seconds before it tries again, should zebra not be listening yet.
    for daemon in ("zebra", "ospfd"):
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
    """Until every router has all its shortest routes."""
    network, deadline = layout.plan.network, time.monotonic() + _CONVERGES_WITHIN_S
    routing = Routing(network)
    for node, namespace in layout.routers.items():
        wanted = {
            (str(network.nodes[target].address), layout.hop_strands[hop.name].sender.interface)
            for target in network.nodes
            for hop in routing.next_hops(node, target)
        }
        while not wanted <= _routes(namespace):
            if time.monotonic() > deadline:
                raise namespaces.LabUnavailableError(f"OSPF has not converged on {node}")
            time.sleep(0.2)


def _routes(namespace: str) -> set[tuple[str, str]]:
    output = subprocess.check_output(["ip", "-json", "-netns", namespace, "route"])
    return {
        (route["dst"], way.get("dev"))
        for route in json.loads(output)
        for way in route.get("nexthops", [route])
    }


def _configuration(layout: Layout, node: str) -> Iterator[str]:
    network = layout.plan.network
    for hop in (hop for hop in network.hops.values() if hop.tail == node):
        yield f"interface {layout.hop_strands[hop.name].sender.interface}"
        yield from (" ip ospf area 0", " ip ospf network point-to-point")
        yield from (f" ip ospf cost {hop.weight:.0f}", " ip ospf retransmit-interval 1")
        yield from (" ip ospf hello-interval 1", f" ip ospf dead-interval {_DEAD_S}")
    for interface in ("lo", *[HOSTS_INTERFACE] * (node in layout.hosts)):
        yield from (f"interface {interface}", " ip ospf area 0", " ip ospf passive")
    yield from ("router ospf", f" ospf router-id {network.nodes[node].address}")
    yield from (" timers throttle lsa all 100", " timers lsa min-arrival 50")
