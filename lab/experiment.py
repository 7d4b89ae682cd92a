"""The steps of an experiment, the same on the namespace lab and on the simulator."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

from whichlink.lab.addresses import with_lab_addresses
from whichlink.lab.injection import Injection
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.methods import METHODS
from whichlink.model.network import Network
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import Fault, Verdict
from whichlink.planner import make_plan, read_network

BUNDLED_NETWORK = Path(__file__).with_name("isp.yaml")

_INTERVALS_TO_START = 60
_INTERVALS_TO_REACT = 25
_INTERVALS_TO_SETTLE = 2
_SMALL_LAB_NODES = 16


class Testbed(Protocol):
    def inject(self, specs: Sequence[str], reroute: bool = False) -> None: ...

    def heal(self) -> None: ...

    def next_verdict(self) -> Verdict: ...

    def now(self) -> float: ...


@dataclass(frozen=True)
class Outcome:
    faults: tuple[Fault, ...]
    seconds_to_verdict: float | None


def bundled_network() -> Network:
    return read_network(BUNDLED_NETWORK)


def lab_plan(network: Network, method: str, ip_version: int = 4, **options: Any) -> Plan:
    return for_the_lab(greedy_plan(network, method, ip_version, **options), ip_version)


def greedy_plan(network: Network, method: str, ip_version: int = 4, **options: Any) -> Plan:
    """Plan greedily, so that a lab starts at once and is the same each time."""
    if METHODS[method].chooses_route:
        options = {"source_route": "ipv4" if ip_version == 4 else "srv6"} | options
        with suppress(InputError):
            if not (plan := make_plan(network, method, solver="greedy", **options)).uncovered:
                return plan
        options["allow_return"] = True
    return make_plan(network, method, solver="greedy", **options)


def for_the_lab(plan: Plan, ip_version: int = 4) -> Plan:
    """The same plan with the lab's addresses, and a host wherever one of its flows ends."""
    ends = {end for measurement in plan.measurements for end in measurement.flow or ()}
    network = plan.network.with_edges(ends.union(plan.network.edge_nodes))
    return plan.with_fields(network=with_lab_addresses(network, ip_version))


def default_interval_s(plan: Plan) -> float:
    """Return the lab's interval. A larger lab has less traffic for each flow, so needs longer."""
    return 1.0 if len(plan.network.nodes) <= _SMALL_LAB_NODES else 2.0


def default_fault(plan: Plan) -> str:
    """A fault on the link that most measurements cross, which raises the most alarms."""
    crossings = Counter(link for m in plan.measurements for link in plan.links_of(m))
    unnameable = {*plan.uncovered, *_look_alikes(plan)}
    return f"{max(crossings, key=lambda link: (link not in unnameable, crossings[link]))}:loss=5%"


def _look_alikes(plan: Plan) -> set[str]:
    if plan.traits.chooses_route:  # follow-ups tell them apart
        return set()
    return {link for group in plan.ambiguous for link in group}


def _is_all_mapped(verdict: Verdict, plan: Plan, intervals: int) -> bool:
    """A map shows no link inside a tunnel, nor one that no pair's route takes."""
    exploring = verdict.topology.exploring if verdict.topology else None
    if exploring is None or (exploring and intervals < _INTERVALS_TO_START / 2):
        return False
    are_all_up = sum(verdict.agents.values()) == len(plan.monitors)
    return are_all_up and bool(verdict.links) and not verdict.links_in("unknown")


def _needs_own_reflector(plan: Plan, measurement: Measurement) -> bool:
    return plan.traits.task == "stamp" and not measurement.monitors[1:]


def nameable_links(plan: Plan, injection: Injection) -> set[str]:
    """The links that a right verdict on this injection names."""
    if not plan.traits.judges_links:
        raise InputError(
            "the flows method measures traffic and names no link; try 'lab up' instead"
        )
    links = plan.links_named(injection.link)
    if links <= set(plan.uncovered):
        raise InputError(
            f"fault {injection.spec!r}: no measurement can cross {injection.link}, "
            "since no route that the method can use does"
        )
    return links - set(plan.uncovered)


class Scenario:
    def __init__(
        self,
        plan: Plan,
        testbed: Testbed,
        show: Callable[[Verdict], None],
        real_link: Callable[[str], str] = str,
    ) -> None:
        """`real_link` gives the plan's name for a verdict's link."""
        self._plan, self._testbed, self._show, self._real_link = plan, testbed, show, real_link

    def await_health(self) -> Verdict:
        """Wait until only the detection set is watched, and all its links are healthy."""
        plan = self._plan
        # The lab starts no reflector for a node that has its own.
        own = [m for m in plan.measurements if not _needs_own_reflector(plan, m)]
        watched = {link for m in own if "detect" in m.roles for link in plan.links_of(m)}
        for number, verdict in enumerate(islice(self._verdicts(), _INTERVALS_TO_START)):
            lacking = watched.difference(map(self._real_link, verdict.links_in("healthy")))
            is_learned = verdict.learning <= len(plan.measurements) - len(own)
            is_whole = not lacking or _is_all_mapped(verdict, plan, number)
            if verdict.mode == "detecting" and is_learned and is_whole:
                return verdict
            if not plan.traits.judges_links and len(verdict.flows) == len(
                plan.measurements
            ):  # a flows plan judges no link
                return verdict
        silent = [name for name, is_up in verdict.agents.items() if not is_up]
        raise WhichlinkError(
            f"after {_INTERVALS_TO_START} intervals, {len(lacking)} of {len(watched)} links are "
            f"not healthy; silent agents: {', '.join(silent) or 'none'}"
        )

    def break_links(self, specs: Sequence[str]) -> Outcome:
        """Inject, and wait until the collector has a verdict that stays the same."""
        self._testbed.inject(specs)
        injected_at = self._testbed.now()
        named: set[tuple[object, ...]] = set()
        seconds, settled_for, look_alikes = None, 0, _look_alikes(self._plan)
        for verdict in islice(self._verdicts(), _INTERVALS_TO_REACT):
            settled_for += 1
            if named != (named := {(f.kind, *sorted(f.links)) for f in verdict.faults}):
                seconds = round(self._testbed.now() - injected_at, 2) if named else None
                settled_for = 0
            may_narrow = any(
                fault.links[1:]
                and not fault.node
                and not look_alikes.issuperset(map(self._real_link, fault.links))
                for fault in verdict.faults
            )
            is_complete = len(named) >= len(specs) and not may_narrow
            if named and settled_for >= _INTERVALS_TO_SETTLE * (1 if is_complete else 3):
                break
        return Outcome(verdict.faults, seconds)

    def recover(self) -> float:
        """Heal, and return the seconds until the collector is back to detecting."""
        self._testbed.heal()
        healed_at = self._testbed.now()
        self.await_health()
        return self._testbed.now() - healed_at

    def _verdicts(self) -> Iterator[Verdict]:
        while True:
            verdict = self._testbed.next_verdict()
            self._show(verdict)
            yield verdict
