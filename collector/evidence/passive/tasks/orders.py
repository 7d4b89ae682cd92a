"""Decides what each tap is asked for: which flows, how many samples of each, and by which rules."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from whichlink.collector.evidence.passive.counting import branches
from whichlink.collector.evidence.passive.tasks.digest_trials import DigestTrials
from whichlink.collector.evidence.taps import TapTasks
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import TapResult
from whichlink.model.task import MOST_NAMES, MOST_SAMPLES, CloserLook, Flow, TapTask

log = logging.getLogger(__name__)

# All flows share the first budget of samples, and those that miss packets share the second too.
_USUAL_BUDGET, _CLOSER_BUDGET = 1 << 14, 1 << 15
_CLOSER_BUDGET_A_SECOND = 1 << 14  # the collector takes only so much from one agent
_FEWEST_SAMPLES, _MOST_USUAL_SAMPLES = 32, 512


class Orders:
    def __init__(
        self, plan: Plan, interval_s: float, groups: Mapping[str, Collection[str]]
    ) -> None:
        """`groups` gives each edge's tap the other edges that it may come to count traffic with."""
        self._plan, self._groups = plan, groups
        self.taps = TapTasks(plan, groups)
        self._usual = _share_of(_USUAL_BUDGET, len(plan.measurements), _MOST_USUAL_SAMPLES)
        self._closer_budget = min(_CLOSER_BUDGET, int(_CLOSER_BUDGET_A_SECOND * interval_s))
        self._splitting = {tap for m in plan.measurements if m.witnesses for tap in m.taps}
        self._old_taps: set[str] = set()
        self._offloaded: frozenset[Flow] = frozenset()
        self._disturbed: frozenset[Flow] = frozenset()
        self._wanted_names: Mapping[str, tuple[int, ...]] = {}
        self.digests = DigestTrials()

    @property
    def revision(self) -> object:
        closer = self._offloaded, self._disturbed, self.digests.without
        return bool(self._old_taps), closer, self._wanted_names

    def update(
        self,
        results: Mapping[str, TapResult],
        disturbed: Collection[Flow],
        wanted_names: Mapping[str, Collection[int]],
    ) -> None:
        """`disturbed` are the flows whose counts have lately differed between two taps."""
        for tap, result in results.items():
            if result.counting is not None:
                self._old_taps.discard(tap)
            elif tap not in self._old_taps:
                self._old_taps.add(tap)
                log.warning(
                    "the tap %s runs the first release, so all taps count by its rules, and scans "
                    "or filters look like loss; upgrade it",
                    tap,
                )
        self._offloaded |= {c.flow for one in results.values() for c in one.flows if c.oversized}
        self._disturbed = frozenset(disturbed)
        self._wanted_names = {
            tap: tuple(sorted(own)[:MOST_NAMES])
            for tap, own in wanted_names.items()
            if tap in results and results[tap].names is not None
        }

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TapTask]:
        flows: defaultdict[str, set[Flow]] = defaultdict(set)
        for measurement in watched:
            assert measurement.flow
            # The replies show what has arrived. A small plan can afford them at all times.
            has_replies = self._usual > _FEWEST_SAMPLES or measurement.flow in self._disturbed
            for tap in measurement.taps:
                flows[tap].add(measurement.flow)
                if has_replies and not self._old_taps:
                    flows[tap].add((measurement.flow[1], measurement.flow[0]))
        return {one.name: self._task(one.name, flows[one.name]) for one in self._plan.monitors}

    def _task(self, tap: str, flows: set[Flow]) -> TapTask:
        least = branches.SAMPLES_PER_FLOW if tap in self._splitting else _FEWEST_SAMPLES
        task = self.taps.task(tap, sorted(flows), least)
        changes: dict[str, object] = {"microflows": bool(self._splitting)}
        changes["home"] = tap if tap in self._groups else None
        if self._old_taps:
            return task.model_copy(update=changes | {"counting": 1})
        usual = max(least, self._usual)
        closer = max(usual, _share_of(self._closer_budget, len(self._disturbed), MOST_SAMPLES))
        without = self.digests.without
        looks = tuple(
            CloserLook(
                flow=flow,
                samples=closer if flow in self._disturbed else usual,
                by_sequence=flow in self._offloaded,
                digest_without=int(without.get(flow, 0)),
            )
            for flow in sorted(flows)
            if flow in self._disturbed or flow in self._offloaded or flow in without
        )
        changes |= {"samples_per_flow": usual, "closer_looks": looks}
        return task.model_copy(update=changes | {"wanted_names": self._wanted_names.get(tap, ())})


def _share_of(budget: int, flows: int, most: int) -> int:
    """It is a power of two, so that it seldom changes."""
    share = min(max(budget // max(flows, 1), _FEWEST_SAMPLES), most)
    return 1 << share.bit_length() - 1
