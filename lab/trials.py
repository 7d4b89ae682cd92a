"""Drives the real collector through random faults in the simulator, and keeps the score."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from whichlink.collector.settings import Settings
from whichlink.lab.experiment import for_the_lab
from whichlink.lab.injection import Injection
from whichlink.lab.simulator import Simulator
from whichlink.lab.traffic import flows_of
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.task import Flow
from whichlink.model.verdict import Fault, Kind

Ending = Literal["named", "in a group", "missed", "uncovered"]

BACKGROUND_LOSS = 0.0001
LOSSES, DELAYS_MS = (0.005, 0.1), (10, 50)
INTERVALS_TO_NAME = 20

_INTERVALS_TO_LEARN, _INTERVALS_TO_RECOVER = 7, 130
_INTERVALS_TO_NARROW = 4
_MOST_PACKETS = 20_000  # of a flow in an interval; more would only take longer


@dataclass(frozen=True)
class Outcome:
    spec: str
    kind: Kind
    ending: Ending
    seconds: float | None
    suspects: tuple[str, ...]


@dataclass(frozen=True)
class Trial:
    outcomes: tuple[Outcome, ...]
    wrongly_blamed: tuple[Fault, ...]  # faults that hold no broken link


def random_faults(
    plan: Plan, kinds: Sequence[Kind], at_once: int, seed: int
) -> Iterator[list[str]]:
    """Loss is drawn evenly from its logarithm. A link is hit in one direction."""
    rng, targets = random.Random(seed), plan.options.get("targets") or plan.links
    links = sorted({link for name in targets for link in plan.links_named(name)})
    if at_once > len(links):
        raise InputError(f"--faults {at_once}: the plan has only {len(links)} links")
    while True:
        specs = []
        for link in rng.sample(links, at_once):
            effect = {
                "loss": f"loss={100 * math.exp(rng.uniform(*map(math.log, LOSSES))):.2f}%",
                "delay": f"delay={rng.randint(*DELAYS_MS)}ms",
                "down": "down",
            }[rng.choice(kinds)]
            specs.append(f"{rng.choice(plan.network.hops_named(link)).name}:{effect}")
        yield specs


class Trials:
    def __init__(self, plan: Plan, settings: Settings, seed: int, flow_rate: float) -> None:
        """`flow_rate` is the packets a second of flows for which the plan has no demand."""
        if not plan.traits.judges_links:
            raise InputError("a flows plan measures traffic and names no link")
        self._plan, self._interval_s = for_the_lab(plan), settings.interval_s
        demands = {(d.source, d.target): d.rate for d in plan.network.demands}
        rates: Mapping[Flow, float] = {
            flow: min(demands.get(flow, flow_rate), _MOST_PACKETS / settings.interval_s)
            for flow in flows_of(plan)
        }
        self._simulator = Simulator(self._plan, settings, seed, BACKGROUND_LOSS, rates)
        for _ in range(_INTERVALS_TO_LEARN):
            self._simulator.next_verdict()

    def run(self, specs: Sequence[str]) -> Trial:
        injections = [Injection.parse(spec, self._plan.network) for spec in specs]
        broken = {one: self._plan.links_named(one.link) for one in injections}
        covered = [one for one in injections if not broken[one].issubset(self._plan.uncovered)]
        best: dict[Injection, tuple[int, Fault]] = {}  # the narrowest verdict, and when it came
        seen: list[Fault] = []
        self._simulator.inject(specs)
        for interval in range(1, INTERVALS_TO_NAME + 1):
            seen += (faults := self._simulator.next_verdict().faults)
            for one, fault in ((one, fault) for one in covered for fault in faults):
                is_narrower = one not in best or len(fault.links) < len(best[one][1].links)
                if is_narrower and broken[one].intersection(fault.links):
                    best[one] = interval, fault
            if len(best) == len(covered) and all(
                not fault.links[1:] or interval >= at + _INTERVALS_TO_NARROW
                for at, fault in best.values()
            ):
                break
        self._simulator.heal()
        for _ in range(_INTERVALS_TO_RECOVER):
            seen += (verdict := self._simulator.next_verdict()).faults
            if verdict.mode == "detecting":
                break
        all_broken = set().union(*broken.values())
        wrong = {(f.kind, f.links): f for f in seen if all_broken.isdisjoint(f.links)}
        outcomes = [self._outcome(one, best.get(one), one in covered) for one in injections]
        return Trial(tuple(outcomes), tuple(wrong.values()))

    def _outcome(self, one: Injection, best: tuple[int, Fault] | None, is_covered: bool) -> Outcome:
        if not best:
            return Outcome(one.spec, one.kind, "missed" if is_covered else "uncovered", None, ())
        ending: Ending = "in a group" if best[1].links[1:] else "named"
        return Outcome(one.spec, one.kind, ending, best[0] * self._interval_s, best[1].links)
