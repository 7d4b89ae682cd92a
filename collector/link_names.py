"""Finds the links that an operator means by a name, a port, a label or a pattern."""

import re
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from ipaddress import ip_address
from typing import Literal

from whichlink.model.errors import InputError, unknown
from whichlink.model.link_info import LinkInfo
from whichlink.model.network import Network
from whichlink.model.network_file import Address
from whichlink.planner.formats.ports import port_key

_MOST_NAMED = 6


def link_named(network: Network, text: str) -> str:
    """Return a name of the one link that the text stands for. Any other text stays as it is.

    That is a link's name or its two ends, in any case and order, or its port, address or label.
    """
    if text in network.link_spellings:
        return text
    found = _named_by(network, text)
    if found[1:]:
        some = ", ".join(found[:_MOST_NAMED]) + (", and more" if found[_MOST_NAMED:] else "")
        raise InputError(f"{text!r} fits several links: {some}")
    return found[0] if found else text


def links_found(network: Network, links: Iterable[str], text: str) -> list[str]:
    """Return the links that the text names, or whose name, ports or labels contain it."""
    wanted = text.strip().casefold()
    named = _named_by(network, text)
    if owner := _owner_of(network, text):
        named = named or _links_at(network, {owner})
    hops = {hop for name in named for hop in network.hops_named(name)}

    def fits(link: str) -> bool:
        if not hops.isdisjoint(network.hops_named(link)):
            return True
        return any(wanted in word.casefold() for word in LinkInfo.of(network, link).words())

    return list(filter(fits, links))


def _named_by(network: Network, text: str) -> list[str]:
    return _by_ends(network, text) or _by_port_or_label(network, text)


def _by_ends(network: Network, text: str) -> list[str]:
    """Two ends with an arrow between them mean one direction, and otherwise the whole link."""
    spellings = network.link_spellings
    plain = re.sub(r"\s*(?:<->|--|[\u2013\u2014])\s*", "--", text.strip().casefold())
    plain = re.sub(r"\s*(?:-?>|\u2192)\s*", "->", plain)
    if found := [name for name in spellings if name.casefold() == plain]:
        return found
    ends = sorted(plain.replace(",", " ").split())
    links = network.named_links.items()
    return [name for name, link in links if sorted(map(str.casefold, link.ends)) == ends]


def _by_port_or_label(network: Network, text: str) -> list[str]:
    """A port's exact name goes before the other spellings of it."""
    wanted = text.strip().casefold()
    address = _address_in(wanted)
    infos = [LinkInfo.of(network, link) for link in network.named_links]
    exact = [
        info.link
        for info in infos
        if wanted in map(str.casefold, info.words())
        or address in (network.named_links[info.link].addresses or ())
    ]
    return exact or [info.link for info in infos if _has_a_port_like(info, wanted)]


def _has_a_port_like(info: LinkInfo, wanted: str) -> bool:
    for end, node in enumerate(map(str.casefold, info.ends)):
        port = wanted.removeprefix(f"{node}:").removeprefix(f"{node} ")
        if port_key(port) in map(port_key, info.ports_at(end)):
            return True
    return False


def _owner_of(network: Network, text: str) -> str | None:
    address = _address_in(text.strip())
    return network.address_owners.get(address) if address else None


def _address_in(text: str) -> Address | Literal[False]:
    try:
        return ip_address(text)
    except ValueError:
        return False


def links_meant(network: Network, text: str) -> list[str]:
    """Return all links that the text stands for, by the first of these that fits any:

    a link's name, a node, ``LABEL=VALUE``, a label's value, a pattern of names, a port or address.
    A node's label stands for the node's links.
    """
    if text in network.link_spellings:
        return [text]
    if text in network.nodes:
        found = _links_at(network, {text})
    else:
        key, equals, value = text.partition("=")
        found = _labelled(network, key, value) if equals else []
        found = found or _labelled(network, None, text) or _by_pattern(network, text)
    if found:
        return found
    if (link := link_named(network, text)) not in network.link_spellings:
        raise InputError(_why_none(network, text))
    return [link]


def _links_at(network: Network, nodes: set[str]) -> list[str]:
    return [name for name, link in network.named_links.items() if nodes.intersection(link.ends)]


def _labelled(network: Network, key: str | None, pattern: str) -> list[str]:
    def has_it(labels: Mapping[str, str]) -> bool:
        if key is None:
            return any(pattern.casefold() in _values_in(text) for text in labels.values())
        return any(_fits(value, pattern.casefold()) for value in _values_in(labels.get(key, "")))

    own = [name for name, link in network.named_links.items() if has_it(link.labels)]
    nodes = {name for name, node in network.nodes.items() if has_it(node.labels)}
    return own or _links_at(network, nodes)


def _values_in(label: str) -> set[str]:
    """Commas may part several values, as those of customers."""
    return {text.strip().casefold() for text in (label, *label.split(","))} - {""}


def _by_pattern(network: Network, pattern: str) -> list[str]:
    if not re.search(r"[*?\[]", pattern):
        return []
    spellings = network.link_spellings.items()
    whole = (hops[0].link for name, hops in spellings if hops[1:] and _fits(name, pattern))
    return list(dict.fromkeys(whole))


def _fits(text: str, pattern: str) -> bool:
    return text == pattern or fnmatchcase(text, pattern)


def _why_none(network: Network, text: str) -> str:
    if "--" in text or "->" in text:
        return network.why_no_link(text)
    labels = {pair for link in network.links for pair in link.labels.items()}
    labels.update(pair for node in network.nodes.values() for pair in node.labels.items())
    known = [*network.nodes, *(value for _, value in labels), *map("=".join, labels)]
    return unknown("link, node or label", text[:200], sorted(known))
