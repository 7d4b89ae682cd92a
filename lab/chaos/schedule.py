"""Draws what happens in a chaos run. Times are in seconds from its start.

A fault is something wrong with a link, which whichlink must find. A mishap is something that
happens to whichlink itself. Faults come one at a time, and mishaps overlap them and each other.
"""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, get_args

from whichlink.collector.discovering import DISCOVERED
from whichlink.lab.discovered import discovery_plan
from whichlink.lab.experiment import lab_plan
from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.model.schema import Record

COLLECTOR = "collector"
METHODS = "passive", "ttl", "end-to-end"
NETWORK = Network.model_validate(
    {
        "nodes": {"a": {"edge": True}, "b": {"edge": True}, "c": {"edge": True}, "x": {}},
        "links": [{"ends": [edge, "x"]} for edge in "abc"],
    }
)
RESTARTS_UNTIL = 0.6
"""In the rest of a run no process ends, so that one that leaks has the time to show it."""

MishapKind = Literal["kill", "restart", "stop", "partition", "clock", "full", "lock"]
ENDING: tuple[MishapKind, ...] = ("kill", "restart")
HALTING: tuple[MishapKind, ...] = (*ENDING, "stop")

# These are in intervals.
_WARM_UP = 12
_FAULT_LENGTH, _FAULT_GAP = (2, 20), (10, 25)
_MISHAP_LENGTH, _MEAN_MISHAP_GAP = (1, 45), 15
_CLOCK_STEP = 0.01, 60

_EFFECTS = "loss=10%", "loss=30%", "delay=30ms", "down"
_START_S = 3  # between two mishaps that halt one process


class LinkFault(NamedTuple):
    spec: str
    start: float
    end: float


class Mishap(NamedTuple):
    kind: MishapKind
    process: str  # the collector, or an agent
    start: float
    end: float
    step_s: float = 0  # of the clock, which steps back at the end


class Schedule(Record):
    seed: int
    methods: tuple[str, ...]
    interval_s: float
    duration_s: float
    faults: tuple[LinkFault, ...]
    mishaps: tuple[Mishap, ...]


def plans_of(methods: Sequence[str]) -> dict[str, Plan]:
    """One collector serves a plan for each method, which goes by the method's name.

    With `DISCOVERED` in the place of the methods, it discovers the network.
    """
    if DISCOVERED in methods:
        if set(methods) != {DISCOVERED}:
            raise InputError("a collector that discovers the network serves no plan beside that")
        return {DISCOVERED: discovery_plan(NETWORK)}
    return {method: lab_plan(NETWORK, method) for method in methods}


def agents_of(plans: Mapping[str, Plan]) -> dict[str, tuple[str, str]]:
    """Return each agent's plan and monitor, by its name as a process."""
    return {f"{name}.{m.name}": (name, m.name) for name in plans for m in plans[name].monitors}


def draw(seed: int, methods: Sequence[str], interval_s: float, duration_s: float) -> Schedule:
    rng, agents = random.Random(seed), list(agents_of(plans_of(methods)))
    return Schedule(
        seed=seed,
        methods=tuple(methods),
        interval_s=interval_s,
        duration_s=duration_s,
        faults=tuple(_faults(rng, interval_s, duration_s)),
        mishaps=tuple(_mishaps(rng, agents, interval_s, duration_s)),
    )


def _faults(rng: random.Random, interval_s: float, duration_s: float) -> Iterator[LinkFault]:
    start, last = _WARM_UP * interval_s, ""
    while (end := start + rng.uniform(*_FAULT_LENGTH) * interval_s) <= duration_s:
        hop = rng.choice([hop for hop in NETWORK.hops.values() if hop.link != last])
        yield LinkFault(f"{hop.name}:{rng.choice(_EFFECTS)}", round(start, 2), round(end, 2))
        start, last = end + rng.uniform(*_FAULT_GAP) * interval_s, hop.link


def _mishaps(
    rng: random.Random, agents: Sequence[str], interval_s: float, duration_s: float
) -> Iterator[Mishap]:
    start, free_at = _WARM_UP * interval_s, dict[tuple[str, str], float]()
    while (start := start + rng.expovariate(1 / _MEAN_MISHAP_GAP) * interval_s) < duration_s:
        kind: MishapKind = rng.choice(get_args(MishapKind))
        process = rng.choice((COLLECTOR, rng.choice(agents)))
        end = min(duration_s, start + _log_uniform(rng, *_MISHAP_LENGTH) * interval_s)
        step_s = rng.choice((-1, 1)) * _log_uniform(rng, *_CLOCK_STEP) * interval_s
        key = process, "halt" if kind in HALTING else kind
        if start > free_at.get(key, 0) and (
            kind not in ENDING or end < RESTARTS_UNTIL * duration_s
        ):
            free_at[key] = end + _START_S
            times = round(start, 2), round(end, 2), round(step_s, 3) if kind == "clock" else 0
            yield Mishap(kind, process, *times)


def _log_uniform(rng: random.Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
