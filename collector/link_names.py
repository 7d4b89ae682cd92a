"""Finds the links that an operator means by a name, a port, a label or a pattern."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase

from whichlink.model.errors import InputError, unknown
from whichlink.model.link_info import LinkInfo
from whichlink.model.network import Network

_MOST_NAMED = 6


def link_named(network: Network, text: str) -> str:
    """Return the one link that has this port, address or label. Any other text stays as it is."""
    if text in network.link_spellings:
        return text
    found = [
        link
        for link, own in network.named_links.items()
        if text.casefold() in map(str.casefold, LinkInfo.of(network, link).words())
        or text.casefold() in map(str, own.addresses or ())
    ]
    if found[1:]:
        some = ", ".join(found[:_MOST_NAMED]) + (", and more" if found[_MOST_NAMED:] else "")
        raise InputError(f"{text!r} fits several links: {some}")
    return found[0] if found else text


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
        return unknown("link", text[:200], sorted(network.link_spellings))
    labels = {pair for link in network.links for pair in link.labels.items()}
    labels.update(pair for node in network.nodes.values() for pair in node.labels.items())
    known = [*network.nodes, *(value for _, value in labels), *map("=".join, labels)]
    return unknown("link, node or label", text[:200], sorted(known))
