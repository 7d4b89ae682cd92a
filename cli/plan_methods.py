"""What the other methods would need, for the person who has not chosen one."""

from collections.abc import Iterator

from whichlink.cli.words import count
from whichlink.model.errors import InputError
from whichlink.model.methods import METHODS
from whichlink.model.network import Network
from whichlink.planner import make_plan

_MOST_NODES, _MOST_LINKS = 150, 2500  # up to here, three more plans take 2 s or so


def other_methods(network: Network, chosen: str) -> Iterator[str]:
    others = [name for name in METHODS if name != chosen and METHODS[name].judges_links]
    if len(network.nodes) > _MOST_NODES or len(network.links) > _MOST_LINKS:
        yield f"\nThis is the {chosen} plan. Try --method {others[0]} to see what probes need."
        return
    yield f"\nThis is the {chosen} plan. With --method, the others would need at most:"
    for method in others:
        try:
            plan = make_plan(network, method, solver="greedy")
        except InputError as error:
            yield f"  {method:13}  cannot be planned: {error}"
            continue
        monitors = count(len(plan.monitors), plan.traits.monitor)
        watched = f"{len(plan.links) - len(plan.uncovered):,} of {count(len(plan.links), 'link')}"
        in_groups = sum(map(len, plan.ambiguous))
        grouped = f", {in_groups:,} of them only as part of a group" * bool(in_groups)
        yield f"  {method:13}  {monitors}, to watch {watched}{grouped}"
