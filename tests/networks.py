"""Networks for tests: the papers' examples, and random ones."""

import random
from itertools import combinations
from pathlib import Path

from whichlink.model import Network

ROOT = Path(__file__).resolve().parent.parent
SHARED_DATA = ROOT.parent / "shared" / "data"


def network(links, edges=(), **rest):
    """From text such as ``"a-b b-c:2.5"``, where a weight follows the colon."""
    parsed = [link.partition(":") for link in links.split()]
    names = dict.fromkeys(end for ends, _, _ in parsed for end in ends.split("-"))
    return Network(
        nodes={name: {"edge": name in edges} for name in names},
        links=[{"ends": ends.split("-"), "weight": weight or 1} for ends, _, weight in parsed],
        **rest,
    )


def agrawal_figure_1(with_third_path):
    paths = [["a", "v1", "v2", "b"], ["c", "v1", "v2", "d"], ["a", "v1", "v2", "d"]]
    return network(
        "a-v1 c-v1 v1-v2 v2-b v2-d", edges=("a", "b", "c", "d"), paths=paths[: 2 + with_third_path]
    )


BEJERANO_FIGURE_5 = "s1-s2:6 s2-a:2 a-b:2 s1-b:4 b-c:2 c-d:3 s1-x:2 x-y:2 y-d:2"
"""With weights that give the routing trees, before and after a--b fails, of examples 1 to 4."""


def bejerano_figure_5(links=BEJERANO_FIGURE_5):
    whole = network(links)
    return whole.with_fields(
        nodes={name: {"station": name in ("s1", "s2")} for name in whole.nodes}
    )


def random_network(seed, size=None, asymmetric=False):
    """Connected, with many ties, and sometimes parallel links."""
    rng = random.Random(seed)
    size = size or rng.randint(2, 9)
    names = [f"n{index}" for index in range(size)]
    ends = [(names[rng.randrange(index)], names[index]) for index in range(1, size)]
    ends += rng.choices(list(combinations(names, 2)), k=rng.randint(0, size))
    edges = rng.sample(names, rng.randint(2, size))
    weights = [[rng.randint(1, 3), rng.randint(1, 3)] for _ in ends]
    return Network(
        nodes={name: {"edge": name in edges} for name in names},
        links=[
            {"ends": pair, "weight": weight if asymmetric else weight[0]}
            for pair, weight in zip(ends, weights, strict=True)
        ],
    )


def leaf_spine(leaves=4):
    names = [f"l{number}" for number in range(1, leaves + 1)]
    links = " ".join(f"{leaf}-{spine}" for leaf in names for spine in ("s1", "s2"))
    return network(links, edges=names, ecmp=True)
