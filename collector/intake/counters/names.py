"""Lists the names that exporters give to a port's counters."""

import re
from typing import Literal, NamedTuple, get_args

from whichlink.model.errors import InputError, unknown

Role = Literal[
    "in_errors",
    "in_discards",
    "out_discards",
    "in_packets",
    "out_packets",
    "up",
    "transitions",
    "rx_power",
]

_INTERFACE_LABELS = ("ifName", "ifDescr", "interface_name", "interface", "device", "name")


class CounterName(NamedTuple):
    role: Role
    metric: str  # a regular expression
    interface_labels: tuple[str, ...] = _INTERFACE_LABELS  # any may hold the port's name
    node_labels: tuple[str, ...] = ("instance",)  # the first that names a node counts
    scale: float = 1.0  # by which a value is multiplied; a power must come out in dBm


def parse_counter_name(text: str) -> CounterName:
    """
    >>> parse_counter_name("in_errors=junos_interface_receive_errors:name:target")
    CounterName(role='in_errors', metric='junos_interface_receive_errors', \
interface_labels=('name',), node_labels=('target', 'instance'), scale=1.0)
    """
    word = r"([A-Za-z_]\w*)"
    if not (parts := re.fullmatch(rf"(\w+)={word}(?::{word}(?::{word})?)?", text, re.ASCII)):
        raise InputError(f"--counter-name {text}: expected ROLE=METRIC[:PORT_LABEL[:NODE_LABEL]]")
    roles = {role: role for role in get_args(Role)}
    role, metric, interface, node = parts.groups()
    if role not in roles:
        problem = unknown("role", role, roles)
        raise InputError(f"--counter-name {text}: {problem} (one of {', '.join(roles)})")
    interfaces = (interface,) if interface else _INTERFACE_LABELS
    return CounterName(
        roles[role], metric, interfaces, (node, "instance") if node else ("instance",)
    )


_SNMP: dict[Role, str] = {
    "in_errors": "ifInErrors",
    "in_discards": "ifInDiscards",
    "out_discards": "ifOutDiscards",
    "in_packets": "if(HC)?InUcastPkts",
    "out_packets": "if(HC)?OutUcastPkts",
    "up": "ifOperStatus",
    "transitions": "ifLastChange",
}
_NODE: dict[Role, str] = {
    "in_errors": "node_network_receive_errs_total",
    "in_discards": "node_network_receive_drop_total",
    # Linux counts what a full queue drops on the queue, and not on the interface.
    "out_discards": "node_network_transmit_drop_total|node_qdisc_drops_total",
    "in_packets": "node_network_receive_packets_total",
    "out_packets": "node_network_transmit_packets_total",
    "up": "node_network_up|node_network_info",
    "transitions": "node_network_carrier_changes_total",
}
_OPENCONFIG: dict[Role, str] = {
    "in_errors": "counters_in_(fcs_)?errors",
    "in_discards": "counters_in_discards",
    "out_discards": "counters_out_discards",
    "in_packets": "counters_in_(unicast_)?pkts",
    "out_packets": "counters_out_(unicast_)?pkts",
    "up": "oper_status",
    "transitions": "(counters_carrier_transitions|last_change)",
}

KNOWN_NAMES = (
    *(CounterName(role, metric, ("ifName", "ifDescr")) for role, metric in _SNMP.items()),
    *(CounterName(role, metric, ("device",)) for role, metric in _NODE.items()),
    # gnmic puts a prefix and the subscription's name first. Its `instance` is gnmic itself.
    *(
        CounterName(
            role,
            f"(.*_)?interface_state_{metric}",
            ("interface_name", "interface", "name"),
            ("source", "instance"),
        )
        for role, metric in _OPENCONFIG.items()
    ),
    CounterName("rx_power", "jnxDomCurrentRxLaserPower", ("ifName", "ifDescr"), scale=0.01),
    CounterName(
        "rx_power", "junos_interface_diagnostics_laser_rx_dbm", ("name",), ("target", "instance")
    ),
    CounterName(
        "rx_power",
        "(.*_)?transceiver_(physical_channels_channel_)?state_input_power_instant",
        ("component_name", "interface_name"),
        ("source", "instance"),
    ),
)
