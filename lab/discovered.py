"""Sets up a lab whose agents find the network, and tells which links they have found."""

from pathlib import Path

from whichlink.lab.experiment import lab_plan
from whichlink.model.network import Network
from whichlink.model.plan import Monitor, Plan

BUNDLED_FABRIC = Path(__file__).with_name("fabric.yaml")


def discovery_plan(network: Network, ip_version: int = 4) -> Plan:
    """Each edge node gets an agent. The collector never sees this plan."""
    return with_agents_at_edges(lab_plan(network, "end-to-end", ip_version))


def with_agents_at_edges(plan: Plan) -> Plan:
    return plan.with_fields(monitors=[Monitor(name=n, node=n) for n in plan.network.edge_nodes])


def default_fault(plan: Plan) -> str:
    """Choose a link between two routers, since no agent sees that one directly."""
    agents, links = set(plan.network.edge_nodes), plan.network.named_links
    inner = min(sorted(plan.measured_links), key=lambda name: len(agents & {*links[name].ends}))
    return f"{inner}:loss=5%"


def real_link(network: Network, found: str) -> str:
    """Return the network's name for a discovered link. One that it lacks keeps its name."""
    parts = found.split("--")
    for cut in range(1, len(parts)):
        ends = "--".join(parts[:cut]), "--".join(parts[cut:])
        if hops := network.link_spellings.get("--".join(network.owners.get(e, e) for e in ends)):
            return hops[0].link
    return found
