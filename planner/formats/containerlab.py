"""containerlab topologies. Only nodes and links are read; nothing is run or expanded."""

from whichlink.model.errors import unknown
from whichlink.model.schema import Place
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Source

_OUTSIDE = ("host", "mgmt-net", "macvlan")
_BRIDGES = ("bridge", "ovs-bridge")


def recognizes(source: Source) -> bool:
    return "topology" in source.json_object or source.has(r"^topology[^\S\n]*:")


def read(source: Source, draft: Draft) -> None:
    nodes, lans = source.get(dict, "topology", "nodes"), set()
    for name in nodes:
        origin = source.at(("topology", "nodes", name))
        if source.get(dict, "topology", "nodes", name, optional=True).get("kind") in _BRIDGES:
            draft.note("bridges, taken as LANs", name)
            draft.node(origin, name, lan=True)
            lans.add(name)
        else:
            draft.node(origin, name)

    for index in range(len(source.get(list, "topology", "links", optional=True))):
        place = ("topology", "links", index)
        link = source.get(dict, *place)
        if "endpoint" in link:
            node = source.get(str, *place, "endpoint", "node")
            draft.note(
                "management and other links out of the lab dropped", f"{node} to {link.get('type')}"
            )
            continue
        if len(source.get(list, *place, "endpoints")) != 2:
            raise source.at(place).error("a link needs two 'endpoints'")
        ends, addresses = zip(*(_endpoint(source, place, side) for side in (0, 1)), strict=True)
        strangers = [end for end in ends if end not in nodes]
        if not strangers:
            own = [address for end, address in zip(ends, addresses, strict=True) if end not in lans]
            # Crossing a LAN is one hop, so only the way into it counts.
            weight = (
                tuple(int(end not in lans) for end in ends) if lans.intersection(ends) else None
            )
            addresses = tuple(own) if all(own) else ()
            draft.link(source.at(place), *ends, addresses=addresses or None, weight=weight)
        elif set(strangers) <= set(_OUTSIDE):
            draft.note("management and other links out of the lab dropped", " to ".join(ends))
        else:
            stranger = next(end for end in strangers if end not in _OUTSIDE)
            raise source.at(place).error(unknown("node", stranger, nodes))


def _endpoint(source: Source, link: Place, side: int) -> tuple[str, str]:
    """The node, and its IPv4 address if the file gives one."""
    endpoint = source.get(list, *link, "endpoints")[side]
    if isinstance(endpoint, str):
        node = endpoint.partition(":")[0]
        address = source.get(str, *link, "ipv4", side, optional=True)
    else:
        node = source.get(str, *link, "endpoints", side, "node")
        address = source.get(str, *link, "endpoints", side, "ipv4", optional=True)
    return node, address.partition("/")[0]
