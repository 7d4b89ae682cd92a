"""Fits a newly read network to the one that the operator planned for."""

from collections.abc import Set

from whichlink.collector.topology.lans import is_same_link, shaped_like
from whichlink.model.network import Network
from whichlink.model.network_file import (
    LAST_RESORT_WEIGHT,
    LINK_ROUTING_KEYS,
    NODE_ROUTING_KEYS,
    Link,
    Node,
)
from whichlink.model.plan import DESCRIPTIVE_KEYS

_FROM_ROUTERS = ("address", "ipv6_address", "prefixes")


def updated(before: Network, read: Network, is_live: bool) -> tuple[Network, set[str]]:
    """Return the new network under the old names, with the old settings where it has none.

    What is `is_live` comes from the routers. A link that they no longer list has failed, so it is
    kept, on no route; the second result names those. From a file, it is simply gone.
    """
    read = shaped_like(before, read) if is_live else read
    names = {name: _old_name(before, name, node) for name, node in read.nodes.items()}
    nodes = {name: node for name, node in before.nodes.items() if is_live or name in names.values()}
    node_keys = {key for node in read.nodes.values() for key in node.labels}
    link_keys = {key for link in read.links for key in link.labels}
    for name, node in read.nodes.items():
        said = node.model_dump(exclude_defaults=True)
        if is_live and names[name] in nodes:
            said = {key: value for key, value in said.items() if key in _FROM_ROUTERS}
        if is_live and not before.is_dual_stack:  # only the operator adds probes over IPv6
            said.pop("ipv6_address", None)
        said |= node.model_dump(include=set(NODE_ROUTING_KEYS))
        known = nodes.get(names[name], Node())
        said["labels"] = _labels(known, node, node_keys)
        nodes[names[name]] = known.with_fields(**said)

    unmatched = [link.with_fields(ends=[names[end] for end in link.ends]) for link in read.links]
    by_ends: dict[frozenset[str], list[Link]] = {}
    for link in unmatched:
        by_ends.setdefault(frozenset(link.ends), []).append(link)
    matches = {}
    for needs_same_addresses in (True, False):  # of parallel links, each is to keep its name
        for name, old in before.named_links.items():
            for new in by_ends.get(frozenset(old.ends), []) if name not in matches else ():
                if is_same_link(old, new) or not needs_same_addresses:
                    by_ends[frozenset(old.ends)].remove(new)
                    matches[name] = _turned_like(old, new, link_keys)
                    break
    withdrawn = {name for name in before.named_links if is_live and name not in matches}
    links = [
        matches.get(name) or _withdrawn(old, read.has_levels)
        for name, old in before.named_links.items()
        if name in matches or is_live
    ]
    links += [link for rest in by_ends.values() for link in rest]

    keys = [key for key in ("paths", "demands") if not is_live and getattr(read, key)]
    demands = [d for d in before.demands if d.source in nodes and d.target in nodes]
    ecmp = before.ecmp if read.ecmp is None or (is_live and before.ecmp is not None) else read.ecmp
    fields = {"nodes": nodes, "links": links, "demands": demands, "ecmp": ecmp}
    return Network.model_validate(fields | {key: getattr(read, key) for key in keys}), withdrawn


def described_as(network: Network, other: Network) -> Network:
    """Give a network the ports and labels of another, which has the same nodes and links."""

    def said(part: Node | Link) -> dict[str, object]:
        return part.model_dump(include=set(DESCRIPTIVE_KEYS))

    nodes = {
        name: node.with_fields(**said(other.nodes.get(name, node)))
        for name, node in network.nodes.items()
    }
    links = [
        link.with_fields(**said(other.named_links.get(name, link)))
        for name, link in network.named_links.items()
    ]
    return network.with_fields(nodes=nodes, links=links)


def _withdrawn(link: Link, has_levels: bool) -> Link:
    """A route within level 1 is preferred at any weight, so there a last resort would be taken."""
    return link.with_fields(weight=LAST_RESORT_WEIGHT, unused=has_levels or link.unused)


def _labels(old: Node | Link, new: Node | Link, keys: Set[str]) -> dict[str, str]:
    """What was read decides on the `keys` that it uses anywhere, and leaves other labels alone."""
    return {key: value for key, value in old.labels.items() if key not in keys} | new.labels


def _old_name(before: Network, name: str, node: Node) -> str:
    """Routers list each other by id, which is as a rule their address."""
    if name in before.nodes or not node.address:
        return name
    return before.address_owners.get(node.address, name)


def _turned_like(old: Link, new: Link, label_keys: Set[str]) -> Link:
    step = 1 if new.ends == old.ends else -1
    said = new.model_dump(exclude_defaults=True, exclude={"ends", "weight", "addresses"})
    said |= {"interfaces": new.interfaces[::step]} if new.interfaces else {}
    said |= {"members": [pair[::step] for pair in new.members]} if new.members else {}
    said["labels"] = _labels(old, new, label_keys)
    for key in LINK_ROUTING_KEYS:
        value = getattr(new, key)
        said[key] = value[::step] if isinstance(value, tuple) else value
    addresses = new.addresses[::step] if new.addresses else old.addresses
    return old.with_fields(**said, weight=new.weight[::step], addresses=addresses)
