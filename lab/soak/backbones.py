"""Draws the soak test's backbones and fabrics: tunnels, bonds, long links, ECMP and dual stack."""

import random
from itertools import pairwise, product
from typing import Any, NamedTuple

Keys = dict[str, Any]
Links = tuple[tuple[str, str, int], ...]
"""Each has its two ends and its weight. An edge's name starts with "e", and a router's with "r"."""

DISCOVERY = "discovery"

_BETWEEN_EDGES = "end-to-end", DISCOVERY
_REPLY_STYLES = "inbound", "outbound", "loopback"


class Backbone(NamedTuple):
    mode: str
    links: Links
    features: Keys
    events: tuple[Keys, ...] = ()  # that hold from the start, and are no faults
    is_ecmp: bool = False


def draw_backbone(rng: random.Random, plain: Links) -> Backbone:
    """Some kinds give a feature to the plain network, and the others have a shape of their own."""
    kind = rng.choice((_mpls, _gre, _fabric, _spraying, _bonds, _long_link, _dual_stack))
    return kind(rng, plain)


def _mpls(rng: random.Random, plain: Links) -> Backbone:
    routers = {"mpls": rng.choice(("hide-ttl", "propagate-ttl", "answer"))}
    return Backbone(rng.choice(_BETWEEN_EDGES), _core(rng), {"routers": routers})


def _gre(rng: random.Random, plain: Links) -> Backbone:
    return Backbone(rng.choice(_BETWEEN_EDGES), _core(rng), {"routers": {"gre": [["r1", "r2"]]}})


def _fabric(rng: random.Random, plain: Links) -> Backbone:
    links = _leaves_and_spines(rng)
    styles = rng.choice((["outbound"], _REPLY_STYLES))
    replies = {router: rng.choice(styles) for router in _routers(links)}
    routers = {"replies": replies, "drop_options": rng.random() < 0.25}
    return Backbone(DISCOVERY, links, {"routers": routers}, is_ecmp=True)


def _spraying(rng: random.Random, plain: Links) -> Backbone:
    links = _leaves_and_spines(rng)
    leaves = sorted({router for edge, router, _ in links if edge[0] == "e"})
    return Backbone(rng.choice(_BETWEEN_EDGES), links, {"routers": {"spray": leaves}}, is_ecmp=True)


def _bonds(rng: random.Random, plain: Links) -> Backbone:
    bonds = {f"{a}--{b}": rng.choice((2, 4)) for a, b, _ in plain if a[0] == "r"}
    return Backbone(rng.choice(_BETWEEN_EDGES), plain, {"routers": {"bonds": bonds}})


def _long_link(rng: random.Random, plain: Links) -> Backbone:
    first, second, _ = rng.choice(plain)
    shape = rng.choice(({"delay": "50ms", "reorder": "25%"}, {"delay": "150ms", "jitter": "5ms"}))
    event = {"kind": "netem", "link": f"{first}--{second}"} | shape
    mode = rng.choice(("ttl", *_BETWEEN_EDGES))
    return Backbone(mode, plain, {"routers": {"netem": True}}, (event,))


def _dual_stack(rng: random.Random, plain: Links) -> Backbone:
    return Backbone(rng.choice(("ttl", "end-to-end")), plain, {"dual_stack": True})


def _core(rng: random.Random) -> Links:
    """A row of core routers, and for each edge a router of its own that hangs on one of them."""
    edges = rng.randint(3, 4)
    core = [f"r{edges + number}" for number in range(1, rng.randint(2, 3) + 1)]
    links = [(a, b, 10) for a, b in pairwise(core)]
    homes = [core[0], core[-1], *rng.choices(core, k=edges - 2)]
    for number, home in enumerate(homes, 1):
        links += [(f"r{number}", home, 10), (f"e{number}", f"r{number}", 1)]
    return tuple(links)


def _leaves_and_spines(rng: random.Random) -> Links:
    leaves = range(1, rng.randint(3, 4) + 1)
    spines = range(leaves.stop, leaves.stop + 2)
    links = [(f"r{leaf}", f"r{spine}", 1) for leaf, spine in product(leaves, spines)]
    return (*links, *((f"e{leaf}", f"r{leaf}", 1) for leaf in leaves))


def _routers(links: Links) -> list[str]:
    return sorted({end for link in links for end in link[:2] if end[0] == "r"})
