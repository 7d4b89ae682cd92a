"""Draws what lies between taps and their traffic: odd feeds, middleboxes and bursts."""

import random
from itertools import combinations
from typing import NamedTuple

from whichlink.lab.events.traffic import Udp
from whichlink.lab.soak.backbones import Keys
from whichlink.model.plan import Plan

_TCP: tuple[Keys, ...] = (
    {"kind": "tcp", "rate": 40},
    {"kind": "short-tcp", "rate": 1, "linger": "2s"},
)


class Surroundings(NamedTuple):
    events: tuple[Keys, ...] = ()
    traffic: tuple[Keys, ...] = ()


def draw_middleboxes(rng: random.Random, plan: Plan) -> Surroundings:
    kinds = _feed, _feed, _middlebox, _middlebox, _storm, _bursts
    parts = [kind(rng, plan) for kind in dict.fromkeys(rng.sample(kinds, rng.randint(1, 3)))]
    return Surroundings(
        tuple(event for part in parts for event in part.events),
        tuple(traffic for part in parts for traffic in part.traffic),
    )


def _feed(rng: random.Random, plan: Plan) -> Surroundings:
    effects: list[Keys] = [
        {"kind": "mirror-copies", "after": f"{rng.randint(1, 80)}ms"},
        {"kind": "mirror-queue", "least": "5ms", "most": f"{rng.randint(20, 150)}ms"},
        {"kind": "mirror-cut", "bytes": rng.randint(40, 64)},
    ]
    event = rng.choice(effects) | {"tap": rng.choice(plan.monitors).name}
    if rng.random() < 0.7:
        event["at"] = f"{rng.uniform(0, 20):.1f}s"
    if event["kind"] == "mirror-cut":
        event |= {"at": f"{rng.uniform(0, 20):.1f}s", "for": f"{rng.uniform(2, 8):.1f}s"}
    return Surroundings((event,))


def _middlebox(rng: random.Random, plan: Plan) -> Surroundings:
    kind = rng.choice(("firewall", "sequence-shift", "syn-proxy"))
    return Surroundings(({"kind": kind, "node": _router(rng, plan)},), _TCP)


def _storm(rng: random.Random, plan: Plan) -> Surroundings:
    source, target = rng.sample(plan.network.edge_nodes, 2)
    router = next(hop.head for hop in plan.network.hops.values() if hop.tail == source)
    control = {"kind": "storm-control", "node": router, "sender": source, "rate": 30}
    control["but_port"] = Udp.model_fields["port"].default  # of the usual datagrams
    storm = {"kind": "storm", "from": source, "to": target, "rate": rng.randint(100, 300)}
    return Surroundings((control,), (storm | {"at": f"{rng.uniform(0, 20):.1f}s"},))


def _bursts(rng: random.Random, plan: Plan) -> Surroundings:
    """Two pairs, with different senders, overflow the queue of the only link that they share."""
    watched = [one for one in plan.measurements if one.monitors == one.flow]
    sharing = [
        (one, other, shared)
        for one, other in combinations(watched, 2)
        if one.route[0] != other.route[0] and len(shared := {*one.links} & {*other.links}) == 1
    ]
    if not sharing:
        return Surroundings()
    *pairs, (link,) = rng.choice(sharing)
    times = {"at": f"{rng.uniform(1, 6):.1f}s", "for": f"{rng.uniform(22, 28):.1f}s"}
    queue = times | {"kind": "bottleneck", "link": link, "rate": "24Mbit", "queue": "8ms"}
    burst = times | {"kind": "bursts", "rate": rng.randint(2, 4), "packets": rng.randint(14, 20)}
    ends = ({"from": one.route[0], "to": one.route[-1]} for one in pairs)
    return Surroundings((queue,), tuple(burst | own for own in ends))


def _router(rng: random.Random, plan: Plan) -> str:
    return rng.choice([name for name, node in plan.network.nodes.items() if not node.edge])
