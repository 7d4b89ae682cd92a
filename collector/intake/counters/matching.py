"""Tells which port of the network a series belongs to, from its labels."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from ipaddress import ip_address
from typing import NamedTuple

from whichlink.collector.intake.counters.names import CounterName
from whichlink.collector.intake.counters.samples import Port
from whichlink.model.link_info import LinkInfo
from whichlink.model.network import Network
from whichlink.planner.formats.ports import port_key

Labels = Mapping[str, str]


class Selector(NamedTuple):
    """These two labels, with these values, pick a port's series."""

    node_label: str
    node: str
    interface_label: str
    interface: str


def ports_of(network: Network, links: Iterable[str]) -> list[Port]:
    infos = (LinkInfo.of(network, link) for link in links if link in network.link_spellings)
    ports = (Port(i.ends[end], name) for i in infos for end in (0, 1) for name in i.ports_at(end))
    return list(dict.fromkeys(ports))


def ingress_ports(network: Network, links: Sequence[str]) -> list[Port]:
    """Return the ports by which packets enter a router, in order to leave by one of these links."""
    own = {hop.link for link in links for hop in network.link_spellings.get(link, ())}
    senders = {hop.tail for link in links for hop in network.link_spellings.get(link, ())}
    others = (k for k, link in network.named_links.items() if senders.intersection(link.ends))
    ports = ports_of(network, (link for link in others if len(own) > 1 or link not in own))
    return [port for port in ports if port.node in senders]


def selectors_of(
    network: Network, names: Sequence[CounterName], listed: Iterable[Labels]
) -> dict[Port, set[Selector]]:
    """Find the network's ports among the series that Prometheus lists."""
    listed = list(listed)
    keys = {key for name in names for key in name.node_labels}
    nodes = _Nodes(network, {labels.get(key, "") for labels in listed for key in keys})
    name_of = cache(lambda metric: name_for(names, metric))
    offered: defaultdict[tuple[str, str], set[Selector]] = defaultdict(set)
    for labels in listed:
        if not (name := name_of(labels.get("__name__", ""))):
            continue
        for key in name.node_labels:
            if node := nodes.find(labels.get(key, "")):
                for label in filter(labels.get, name.interface_labels):
                    selector = Selector(key, labels[key], label, labels[label])
                    offered[node, port_key(selector.interface)].add(selector)
                break
    found = {
        port: {
            selector
            # A router counts errors on the physical port, and not on its logical units.
            for interface in (port.interface, re.sub(r"\.\d+$", "", port.interface))
            for selector in offered[port.node, port_key(interface)]
        }
        for port in ports_of(network, network.link_hops)
    }
    return {port: selectors for port, selectors in found.items() if selectors}


def name_for(names: Sequence[CounterName], metric: str) -> CounterName | None:
    return next((name for name in names if re.fullmatch(name.metric, metric)), None)


class _Nodes:
    def __init__(self, network: Network, instances: Iterable[str]) -> None:
        self._known = {name.casefold(): name for name in network.nodes} | network.owners
        self._known |= {name: name for name in network.nodes}
        for name, node in network.nodes.items():
            if instance := node.labels.get("instance"):
                self._known[_plain(instance)] = name
        self._add_other_domains(network, {_plain(_host_of(one)) for one in instances})
        self.find = cache(self._find)

    def _add_other_domains(self, network: Network, hosts: set[str]) -> None:
        """One name may be another with a domain. It counts only if each has no other match."""
        names = {name.casefold(): name for name in network.nodes}
        strangers = {host for host in hosts if host and host not in self._known}
        fits: set[tuple[str, str]] = set()
        for host in strangers:
            longest = [names[k] for k in _shortened(host) if k in names][:1]
            fits.update((host, node) for node in longest)
        fits |= {
            (k, name) for own, name in names.items() for k in _shortened(own) if k in strangers
        }
        by_node = Counter(node for _, node in fits)
        by_host = Counter(host for host, _ in fits)
        self._known |= {host: node for host, node in fits if by_node[node] == by_host[host] == 1}

    def _find(self, instance: str) -> str | None:
        """The whole label goes first, since exporters on one host differ only in their port."""
        host = _host_of(instance)
        spellings = instance, _plain(instance), host, _plain(host)
        return next((self._known[one] for one in spellings if one in self._known), None)


def _host_of(instance: str) -> str:
    parts = re.fullmatch(r"(?:\w+://)?\[?(.*?)\]?(?::\d+)?", instance, re.DOTALL)
    return parts[1] if parts else instance


def _shortened(host: str) -> list[str]:
    """
    >>> _shortened("r1.ams.example"), _shortened("192.0.2.1")
    (['r1.ams', 'r1'], [])
    """
    with suppress(ValueError):
        ip_address(host)
        return []
    parts = host.split(".")
    return [".".join(parts[:length]) for length in range(len(parts) - 1, 0, -1)]


def _plain(host: str) -> str:
    with suppress(ValueError):
        return str(ip_address(host))
    return host.casefold()
