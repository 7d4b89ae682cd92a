"""Checks that the places which an event names exist, and that it can happen there."""

from collections.abc import Collection

from whichlink.lab.events import faults, traffic
from whichlink.lab.events.base import Event
from whichlink.lab.wiring import Wiring
from whichlink.model.errors import unknown
from whichlink.model.plan import Plan
from whichlink.model.schema import PlacedError


def routers_without_monitors(plan: Plan) -> list[str]:
    network = plan.network
    taken = set(network.lans)
    for monitor in plan.monitors:
        link = network.named_links.get(monitor.name)
        taken.update(link.ends if link else [monitor.name])
    return [name for name in network.nodes if name not in taken]


def check_places(event: Event, wiring: Wiring, plan: Plan) -> None:
    """Raise a `PlacedError` that points at the key at fault."""

    def check(key: str, what: str, name: str | None, known: Collection[str]) -> None:
        if name is not None and name not in known:
            raise PlacedError((key,), unknown(what, name, known))

    network, monitors = wiring.network, [monitor.name for monitor in plan.monitors]
    routers = [name for name in network.nodes if name not in wiring.lans]
    match event:
        case faults.MemberLoss():
            check("link", "link", event.link, network.link_spellings)
            if not (members := wiring.members_of(event.link)):
                raise PlacedError(("link",), "this link is no bond")
            if event.member > members:
                raise PlacedError(("member",), f"this bond has {members} members")
        case faults.Netem():
            check("link", "link", event.link, network.link_spellings)
            hop = network.hops_named(event.link)[0]
            if not wiring.features.needs_guest:
                raise PlacedError((), "netem needs the guest kernel, as from 'lab up --netem'")
            if wiring.core.isdisjoint((hop.tail, hop.head)):
                raise PlacedError(("link",), "one of its ends must be no edge and no agent")
        case faults.OnLink():
            check("link", "link", event.link, network.link_spellings)
            hops = network.hops_named(event.link)
            if isinstance(event, faults.Nat | faults.InterfaceGone) and (
                hops[1:] or hops[0].tail in wiring.lans
            ):
                raise PlacedError(("link",), "write a->b, where a is the router that is meant")
        case faults.HostOff():
            check("node", "edge with hosts", event.node, wiring.edges_with_hosts)
        case faults.Rename() | faults.AgentStarted():
            check("node", "router", event.node, routers)
            if event.node not in routers_without_monitors(plan):
                raise PlacedError(("node",), "choose a router with no monitor on it or its links")
        case faults.StormControl() | faults.Firewall() | faults.SequenceShift() | faults.SynProxy():
            check("node", "router", event.node, routers)
            if not wiring.has_hosts:
                raise PlacedError(("kind",), "this needs hosts, which only taps' edges have")
            if isinstance(event, faults.StormControl):
                check("sender", "edge", event.sender, wiring.edges_with_hosts)
        case faults.OnNode():
            check("node", "router", event.node, routers)
        case faults.OnFeed():
            check("tap", "tap", event.tap, () if plan.traits.sends_probes else monitors)
        case faults.OnAgent() | faults.ClockStep():
            check("agent", "agent", event.agent, monitors)
        case traffic.Traffic():
            ends = wiring.edges_with_hosts or routers
            what = "edge" if wiring.has_hosts else "node"
            is_for_router = isinstance(event, traffic.Ping) and event.address == "router"
            if isinstance(event, traffic.Scan) and not wiring.has_hosts:
                raise PlacedError(("kind",), "a scan needs hosts, which only taps' edges have")
            if not (flows := event.flows_in(plan)):
                raise PlacedError((), "no pair of a sender and a receiver is left")
            for source, target in flows:  # the plan's edges may be none in the real network
                check("from", what, source, ends)
                check("to", what, target, routers if is_for_router else ends)
    in_guest = wiring.core if wiring.features.needs_guest else frozenset()
    if not in_guest.isdisjoint(_nodes_beyond_a_guest(event, wiring)):
        raise PlacedError((), f"a router in the guest kernel cannot do {event.kind}")


def _nodes_beyond_a_guest(event: Event, wiring: Wiring) -> tuple[str, ...]:
    """Return the nodes that need nftables or a process for the event, or a veth to the hub."""
    match event:
        case faults.Nat() | faults.InterfaceGone():
            return (wiring.network.hops_named(event.link)[0].tail,)
        case faults.CarrierLoss():
            return wiring.network.hops_named(event.link)[0][:2]
        case faults.OnNode() if not isinstance(event, faults.Blackhole | faults.Rename):
            return (event.node,)
        case traffic.Traffic() if not wiring.has_hosts:
            return tuple(filter(None, (event.source, event.target)))
    return ()
