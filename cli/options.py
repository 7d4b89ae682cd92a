"""Options that several commands share."""

from collections import Counter
from typing import Annotated

import typer

from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.planner.methods import PLANNERS

MethodOption = Annotated[
    str, typer.Option("--method", "-m", metavar="|".join(PLANNERS), help="How links are observed.")
]
EdgesOption = Annotated[
    str | None,
    typer.Option(
        metavar="all|leaves|a,b,c",
        help="Where traffic enters and leaves, in place of the file's marks.",
    ),
]


def apply_edges(network: Network, edges: str | None) -> Network:
    if edges is None:
        return network
    if edges == "all":
        return network.with_edges(network.nodes)
    if edges == "leaves":
        neighbours = Counter(tail for tail, _ in {(h.tail, h.head) for h in network.hops.values()})
        names = [name for name, count in neighbours.items() if count == 1]
        if not names:
            raise InputError("--edges leaves: no node has just one neighbour")
    else:
        names = [name if name in network.nodes else name.strip() for name in edges.split(",")]
    try:
        return network.with_edges(names)
    except InputError as error:
        raise InputError(f"--edges: {error}") from None
