"""A random IS-IS network with two levels. Run inside a lab, this starts FRR on its routers."""

import random
import subprocess
import sys
from itertools import combinations

from whichlink.lab import frr
from whichlink.lab.layout import Layout
from whichlink.lab.processes import FILES, PLAN
from whichlink.model import Network, Plan

# The lab numbers the routers' addresses from 1, so that each area fills a /30.
BACKBONE = ["z0", "z1", "z2"]
AREAS = {area: [f"{area}{number}" for number in range(4)] for area in "ab"}
SUMMARIES = {"a": "198.19.0.4/30", "b": "198.19.0.8/30"}


def drawn(seed):
    """Return the network, and a router that is overloaded. Each area has two exits."""
    rng = random.Random(seed)

    def connected(names, level, more):
        names = rng.sample(names, len(names))
        ends = {frozenset((name, rng.choice(names[:n]))) for n, name in enumerate(names) if n}
        ends |= set(map(frozenset, rng.sample(list(combinations(names, 2)), more)))
        return dict.fromkeys(sorted(tuple(sorted(pair)) for pair in ends), level)

    levels = connected([*BACKBONE, *(name for own in AREAS.values() for name in own[:2])], 2, 5)
    for names in AREAS.values():
        levels |= {ends: None if ends in levels else 1 for ends in connected(names, 1, 2)}
    links = [
        {"ends": ends, "level": level, "weight": (rng.randint(1, 6), rng.randint(1, 6))}
        for ends, level in levels.items()
    ]
    names = [*BACKBONE, *AREAS["a"], *AREAS["b"]]
    return Network(nodes=names, links=links), rng.choice([*BACKBONE, "a2", "b3"])


def configuration(layout, node, seed):
    network, overloaded = drawn(seed)
    is_exit = node[0] in AREAS and node[1] in "01"
    kind = "level-2-only" if node in BACKBONE else "level-1-2" if is_exit else "level-1"
    number = list(network.nodes).index(node) + 1
    yield from (f"hostname {node}", "router isis lab", " lsp-gen-interval 1", " spf-interval 1")
    yield from (f" is-type {kind}", f" net 49.00{ord(node[0]):02x}.0000.0000.{number:04x}.00")
    yield from [" set-overload-bit"] * (node == overloaded)
    # FRR passes no level-1 route on to level 2, so the exits announce a summary.
    yield from [" redistribute ipv4 kernel level-2 metric 0"] * is_exit
    for hop in (hop for hop in network.hops.values() if hop.tail == node):
        level = {1: "level-1", 2: "level-2-only", None: "level-1-2"}
        yield f"interface {layout.hop_strands[hop.name].sender.interface}"
        yield from (" ip router isis lab", " isis network point-to-point")
        yield f" isis circuit-type {level[network.named_links[hop.link].level]}"
        yield from (f" isis metric {hop.weight:.0f}", " isis hello-interval 1")
    yield from ("interface lo", " ip router isis lab", " isis passive")


if __name__ == "__main__":
    layout = Layout(Plan.load(PLAN))
    for node, namespace in layout.routers.items():
        commands = "route flush proto boot\n"
        if node[0] in AREAS and node[1] in "01":
            commands += f"route add blackhole {SUMMARIES[node[0]]}\n"
        subprocess.run(["ip", "-n", namespace, "-b", "-"], input=commands, text=True, check=True)
    frr.start(layout, "isis", lambda _, node: configuration(layout, node, int(sys.argv[1])), FILES)
