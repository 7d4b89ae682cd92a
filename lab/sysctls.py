"""The kernel settings of a lab's namespaces."""

from pathlib import Path

from whichlink.lab.events import faults
from whichlink.lab.events.base import Event
from whichlink.lab.layout import Layout

QUIET = {"net.ipv6.conf.default.disable_ipv6": 1}


def _for_all_interfaces(version: int, **settings: int) -> dict[str, int]:
    return {
        f"net.ipv{version}.conf.{scope}.{name}": value
        for scope in ("all", "default")
        for name, value in settings.items()
    }


_TO_FORWARD = {
    4: QUIET | {"net.ipv4.ip_forward": 1} | _for_all_interfaces(4, rp_filter=0),
    6: _for_all_interfaces(6, forwarding=1, disable_ipv6=0, accept_dad=0),
}
_AS_ROUTERS_DO = {
    4: _for_all_interfaces(4, accept_source_route=1, accept_local=1, ignore_routes_with_linkdown=1),
    6: _for_all_interfaces(6, seg6_enabled=1, keep_addr_on_down=1, ignore_routes_with_linkdown=1),
}
_LINK_LOCAL = {
    f"net.ipv6.conf.default.{name}": value
    for name, value in (("disable_ipv6", 0), ("accept_dad", 0), ("forwarding", 1))
}
_HASHED_FIELDS = {4: 0x37, 6: 0x3F}  # addresses, protocol and ports; and IPv6's flow label
_BY_PORTS = 1
_BY_FIELDS = 3
_LABELS = 20_000


def of_node(layout: Layout, node: str | None, is_unnumbered: bool) -> dict[str, int]:
    """`node` is None for a host or a tap."""
    features = layout.wiring.features
    settings: dict[str, int] = {}
    for version in layout.ip_versions:
        settings |= _TO_FORWARD[version]
        if not features.linux_defaults:
            settings |= _AS_ROUTERS_DO[version] | _hashing(version)
    is_inbound = features.error_source(node or "") == "inbound"
    settings["net.ipv4.icmp_errors_use_inbound_ifaddr"] = int(is_inbound)
    return settings | (_LINK_LOCAL if is_unnumbered else {})


def for_mpls(layout: Layout, namespace: str) -> dict[str, int]:
    own = (one.sender.interface for one in layout.strands if one.sender.namespace == namespace)
    return {
        "net.mpls.platform_labels": _LABELS,
        "net.mpls.ip_ttl_propagate": int(layout.wiring.features.mpls != "hide-ttl"),
        **{f"net.mpls.conf.{name.replace('.', '/')}.input": 1 for name in ("lo", *own)},
    }


def for_event(event: Event) -> dict[str, int]:
    """Return what a router's connection tracking needs for the event."""
    prefix = "net.netfilter.nf_conntrack_tcp"
    if isinstance(event, faults.Firewall):
        states = "fin_wait", "close_wait"
        return {f"{prefix}_timeout_{state}": event.forgets_after for state in states}
    if isinstance(event, faults.SynProxy):  # or it would take up a connection at the client's ACK
        return {f"{prefix}_loose": 0}
    return {}


def _hashing(version: int) -> dict[str, int]:
    """By ports alone, a socket's own hash survives a veth, and one flow may take several paths."""
    name = f"net.ipv{version}.fib_multipath_hash"
    if not Path(f"/proc/sys/net/ipv{version}/fib_multipath_hash_fields").exists():  # Linux 5.14
        return {f"{name}_policy": _BY_PORTS}
    return {f"{name}_fields": _HASHED_FIELDS[version], f"{name}_policy": _BY_FIELDS}
