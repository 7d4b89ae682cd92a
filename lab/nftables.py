"""Events as nftables rules. Only numbers, fixed words and the layout's own names go into them."""

from collections.abc import Iterable

from whichlink.lab import namespaces
from whichlink.lab.events import faults
from whichlink.lab.events.base import Event, Selective
from whichlink.lab.layout import Layout

_STEPS = 1_000_000
_HOOKS = {"through": "forward", "to": "input", "from": "output"}
_WORDS = {4: ("ip", "icmp"), 6: ("ip6", "icmpv6")}


def run(lines: Iterable[str]) -> None:
    """The lines are one transaction, so no packet meets a half-written chain."""
    if script := list(lines):
        namespaces.run("nft", "-f", "-", lines=script)


def by_chance(share: float) -> str:
    steps = round(share * _STEPS)
    return "" if steps == _STEPS else f"numgen random mod {_STEPS} < {steps}"


def selections(event: Selective, layout: Layout) -> list[str]:
    """Return a rule's conditions for each IP version that the event selects."""
    versions = layout.ip_versions
    return [
        f"meta protocol {_WORDS[version][0]} " * bool(versions[1:]) + _selection(event, version)
        for version in versions
        if event.selects_family(version)
    ]


def _selection(event: Selective, ip_version: int) -> str:
    icmp = _WORDS[ip_version][1]
    protocol = {
        None: "meta l4proto { tcp, udp }" if event.port else "",
        "tcp": "meta l4proto tcp",
        "udp": "meta l4proto udp",
        "icmp": f"meta l4proto {icmp}",
        "echo": f"{icmp} type echo-request",
        "time-exceeded": f"{icmp} type time-exceeded",
        "unreachable": f"{icmp} type destination-unreachable",
    }[event.protocol]
    port = f"th dport {event.port}" if event.port else ""
    size = f"meta length > {event.larger_than}" if event.larger_than else ""
    return f"{protocol} {port} {size}"


def flow_marks(ip_version: int) -> list[str]:
    """Rules that mark each packet with a hash of its addresses, and its ports or its ICMP id."""
    ip, icmp = _WORDS[ip_version]
    mark, modulus = f"meta mark set jhash {ip} saddr . {ip} daddr", f"mod {_STEPS} seed 1"
    return [
        f"{mark} {modulus} offset 1",
        f"meta l4proto {{ tcp, udp }} {mark} . th sport . th dport {modulus} offset 1",
        f"{icmp} type {{ echo-request, echo-reply }} {mark} . @th,32,16 {modulus} offset 1",
    ]


def loss_rules(event: faults.Loss, layout: Layout) -> list[str]:
    flows = f"meta mark 1-{max(1, round(event.flows * _STEPS))}" if event.flows < 1 else ""
    return [f"{one} {flows} {by_chance(event.share)} drop" for one in selections(event, layout)]


def router_chains(event: Event, layout: Layout) -> str:
    """Return the chains that make a router behave as the event says."""
    if isinstance(event, faults.SynProxy):
        return _syn_proxy_chains(event)
    if not isinstance(event, faults.HiddenHop):
        return f"chain rules {{ {_router_chain(event, layout)} }};"
    # The kernel counts the TTL down between these two hooks, and drops a packet whose TTL is 1.
    last = "fib daddr type != local ip ttl 1 ip ttl set 2 meta mark set 1"
    restoring = "; ".join(f"ip ttl {ttl} ip ttl set {ttl + 1} accept" for ttl in range(254, 0, -1))
    return (
        f"chain before {{ type filter hook prerouting priority 0; {last}; }}; "
        f"chain after {{ type filter hook forward priority 0; meta mark 1 accept; {restoring}; }};"
    )


def _syn_proxy_chains(event: faults.SynProxy) -> str:
    selected = f"tcp dport {event.port}" if event.port else "meta l4proto tcp"
    opening = f"{selected} tcp flags & (syn | ack) == syn notrack"
    proxy = f"{selected} ct state invalid,untracked synproxy mss 1460 wscale 7 timestamp sack-perm"
    return (
        f"chain before {{ type filter hook prerouting priority raw; {opening}; }}; "
        f"chain rules {{ type filter hook forward priority -1; {proxy}; }};"
    )


def _router_chain(event: Event, layout: Layout) -> str:
    version = layout.ip_version
    match event:
        case faults.Filter():
            hook = _HOOKS[event.packets]
            rule = "; ".join(f"{one} drop" for one in selections(event, layout)) or "accept"
        case faults.Policer():
            limit = f"limit rate over {event.rate}/second burst {event.burst} packets"
            echoes = [f"{_WORDS[one][1]} type echo-request" for one in layout.ip_versions]
            selected = echoes if event.protocol == "echo" else [""]
            hook, rule = "input", "; ".join(f"{one} {limit} drop" for one in selected)
        case faults.MssClamp():
            hook, rule = "forward", f"tcp flags syn tcp option maxseg size set {event.bytes}"
        case faults.StormControl():
            hosts = f"{_WORDS[version][0]} saddr {layout.network.nodes[event.sender].prefixes[0]}"
            limit = f"limit rate over {event.rate}/second burst {event.burst} packets"
            hook, rule = "forward", f"{hosts} udp dport != {event.but_port or 0} {limit} drop"
        case faults.Firewall():
            hook, rule = "forward", "meta l4proto tcp ct state invalid drop"
        case faults.SequenceShift():
            # Half of the range, added in both directions, takes an acknowledgement back again.
            shifts = (f"tcp {one} set tcp {one} ^ 0x80000000" for one in ("sequence", "ackseq"))
            return f"type filter hook postrouting priority 200; {' '.join(shifts)};"
        case faults.Nat():
            interface = layout.strands_named(event.link)[0].sender.interface
            rule = f'oifname "{interface}" fib saddr type != local {_selection(event, version)}'
            return f"type nat hook postrouting priority 100; {rule} masquerade;"
        case _:
            raise TypeError(f"{event.kind} is no rule of a router")
    return f"type filter hook {hook} priority 0; {rule};"
