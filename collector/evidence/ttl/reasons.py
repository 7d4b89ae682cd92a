"""These say in words why the ttl method withholds a measurement."""

from collections.abc import Collection

from whichlink.collector.evidence.reading import route_text
from whichlink.model.plan import Measurement
from whichlink.model.reasons import Why


def limited(measurement: Measurement) -> Why:
    return Why(
        "rate_limited",
        f"Probes to {measurement.route[-1]} are lost, which may be that router's limit on its ICMP "
        "replies. Slower probes, and those of another kind, are finding out. If this lasts, raise "
        "the router's limit, or lower the rate with --profile.",
    )


def few_answers(measurement: Measurement) -> Why:
    return Why(
        "rate_limited",
        f"{measurement.route[-1]} sends so few 'time exceeded' that they cannot show loss. Raise "
        "that limit, or let the router answer echoes.",
    )


def mute(measurement: Measurement) -> Why:
    return Why(
        "no_reply",
        f"{measurement.route[-1]} has stopped answering echoes, though the links to it carry other "
        "probes. Look for a filter or a policer on that router.",
    )


def unconfirmed(measurement: Measurement) -> Why:
    return Why(
        "route_unconfirmed",
        f"The probes are not yet known to take the route {route_text(measurement)}. If this lasts, "
        "check that its routers send 'time exceeded', and that their addresses are listed.",
    )


def in_a_tunnel(measurement: Measurement) -> Why:
    if measurement.is_of_a_hop:
        return Why(
            "route_unconfirmed",
            f"{measurement.route[-1]} is inside an MPLS tunnel, so its answers first travel on to "
            "the tunnel's end. Their loss and delay say nothing of the links before it.",
        )
    return Why(
        "route_unconfirmed",
        f"A tunnel hides {measurement.route[-1]} from the probes that pass it, so the links in the "
        "tunnel are judged together, by the probes to its far end.",
    )


def unchecked(measurement: Measurement) -> Why:
    return Why(
        "no_traffic",
        f"{measurement.route[-1]} is sent a probe only now and then, and none was answered in this "
        "interval.",
    )


def cut_off(failed: Collection[str]) -> Why:
    return Why(
        "behind_fault",
        f"No agent can reach it while {' and '.join(sorted(failed))} is down. Mend that first; "
        "a plan with --survive 1 has a second way.",
    )
