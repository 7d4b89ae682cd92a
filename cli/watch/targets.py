"""Finds the addresses that this host can reach for what was typed, and what it may send to them."""

from collections.abc import Sequence
from functools import partial
from ipaddress import ip_address

from whichlink.agent.probing import sockets
from whichlink.agent.probing.interfaces import source_toward
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.collector.targets.resolver import Resolver, look_up
from whichlink.collector.targets.specs import TargetSpec, why_no_target
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.task import ProbeProtocol

_MOST_TARGETS = 32


def resolver_for(
    specs: Sequence[TargetSpec], version: int | None, probing: ProbeSettings
) -> Resolver:
    if len(specs) > _MOST_TARGETS:
        raise InputError(f"give at most {_MOST_TARGETS} targets; 'collector --discover' takes more")
    resolver = Resolver(lambda: specs, partial(_reachable, version=version, probing=probing))
    for error in resolver.refresh():
        raise error
    return resolver


def source_for(address: str, probing: ProbeSettings) -> Address | None:
    """Return the address that this host sends from, if it has a route."""
    routed = source_toward(address, probing.interface)
    return routed and (probing.source_for(routed.version) or routed)


def _reachable(host: str, version: int | None, probing: ProbeSettings) -> list[Address]:
    versions = [version] if version else [one.version for one in probing.sources] or [4, 6]
    addresses = [one for one in look_up(host) if one.version in versions]
    if not addresses:
        raise InputError(f"{host!r} has no IPv{versions[0]} address")
    if all(map(why_no_target, addresses)):
        return addresses
    sources = {one: source_toward(str(one), probing.interface) for one in addresses}
    if any(address == source for address, source in sources.items()):
        raise InputError(f"{host!r} is this host itself, so no link leads to it")
    if not any(sources.values()):
        way = f" by {probing.interface}" if probing.interface else ""
        raise WhichlinkError(f"this host has no route to {host!r}{way}")
    return [address for address, source in sources.items() if source]


def why_no_echoes(wanted: ProbeProtocol | None, addresses: Sequence[str]) -> str | None:
    """Say so if this user may not send echo requests, and what is done about it."""
    try:
        for version in {ip_address(address).version for address in addresses}:
            sockets.open_icmp(version).close()
    except WhichlinkError as error:
        if wanted == "icmp":
            raise WhichlinkError(f"ICMP {error}; --protocol udp or tcp needs neither") from None
        # Hosts limit their answers to UDP as routers do, but not the resets that answer TCP.
        return f"ICMP {error}. So TCP probes take the place of echo requests."
    return None
