"""Finds what decides on routes between IS-IS levels: the areas' exits, and who announces whom."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from ipaddress import ip_network
from typing import Any

from whichlink.model.network_file import Address, Prefix
from whichlink.planner.formats.isis.lsp import ROUTER, Database, Lsp, Scope, Topology
from whichlink.planner.formats.isis.segments import Port, Segment

UNUSED_METRIC = 2**24 - 1  # RFC 5305


def levels_of(ports: Collection[Port]) -> list[str]:
    """Return a link's levels. One in which it has the maximum metric counts only if all do."""
    listed = [level for level in "12" if all(level in port.metrics for port in ports)]
    used = [one for one in listed if all(port.metrics[one] != UNUSED_METRIC for port in ports)]
    return used or listed


def has_two_levels(segments: Sequence[Segment]) -> bool:
    """If every link is in level 1, then no route needs level 2."""
    ports = (port for segment in segments for port in segment.ports.values())
    in_level_1 = {"1" in levels_of([port]) for port in ports}
    return len(in_level_1) > 1


def routing_keys(
    databases: Mapping[Scope, Database], topology: Topology, addresses: Mapping[str, Address]
) -> dict[str, dict[str, Any]]:
    """Return each level-1 or level-2 router's keys for the network file."""
    level_1 = _routers(databases, "1")
    level_2 = _routers(databases, "2")
    keys = defaultdict[str, dict[str, Any]](dict)
    for name, lsp in level_1.items():
        is_set = lsp.attached is None or topology in lsp.attached or _has_default_route(lsp)
        if is_set and name in level_2:
            keys[name]["attached"] = True
    leaked = {
        p for lsp in level_1.values() for p, reach in lsp.prefixes.items() if reach.is_foreign
    }
    announcers = defaultdict[Prefix, set[str]](set)
    for name in level_1.keys() & level_2.keys():
        for prefix in level_2[name].prefixes:
            announcers[prefix].add(name)
    for name, address in addresses.items():
        host = ip_network(address)
        if host in leaked:
            keys[name]["leaked"] = True
        if name not in level_1 or announcers.get(host, set()) - {name}:
            continue
        if name in level_2 and host in level_2[name].prefixes:
            keys[name]["announced"] = "by-itself"
        elif any(host.supernet(bits) in announcers for bits in range(1, host.prefixlen)):
            keys[name]["announced"] = "in-summary"
    return keys


def _routers(databases: Mapping[Scope, Database], level: str) -> dict[str, Lsp]:
    own = (database for scope, database in databases.items() if scope.level == level)
    return {v.system: lsp for one in own for v, lsp in one.items() if v.pseudonode == ROUTER}


def _has_default_route(lsp: Lsp) -> bool:
    return any(not prefix.prefixlen for prefix in lsp.prefixes)
