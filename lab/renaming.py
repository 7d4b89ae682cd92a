"""Gives a plan's routers new names, as an operator would in the network file."""

from collections.abc import Mapping

from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.planner.replanning import replan


def renamed_plan(plan: Plan, new_names: Mapping[str, str]) -> Plan:
    return replan(plan, _renamed(plan.network, new_names)).plan if new_names else plan


def _renamed(network: Network, new_names: Mapping[str, str]) -> Network:
    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(new_names.get(name, name) for name in names)

    return network.with_fields(
        nodes=dict(zip(renamed(tuple(network.nodes)), network.nodes.values(), strict=True)),
        links=[link.with_fields(ends=renamed(link.ends)) for link in network.links],
        paths=[path.with_fields(route=renamed(path.route)) for path in network.paths],
    )
