"""Chooses each flow's sampling rate, and hands on only counts that can be compared.

- A flow and its replies have one rate at all their taps, since the replies show what has arrived.
- It is the coarsest that one of those taps wants, unless the operator has set one.
- A tap may count at several rates, for a change of rate or for several collectors. One is read.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property

from whichlink.collector.evidence.passive.tasks.handover import Start, hand_over
from whichlink.collector.intake.reports import Reports
from whichlink.model.report import FlowCount, TapResult
from whichlink.model.task import Flow, FlowRates, TapTask

Pair = tuple[str, str]
"""The ends of a flow and of its replies, in the order of their names."""

_ByFlow = dict[Flow, dict[str, FlowCount]]  # and then by tap
_Counts = dict[int, _ByFlow]  # by rate


def pair_of(flow: Flow) -> Pair:
    return flow if flow[0] < flow[1] else (flow[1], flow[0])


def _reaches_all_taps(counts: Mapping[str, FlowCount]) -> bool:
    return len({bool(count.packed_samples) for count in counts.values()}) == 1


class Rates:
    def __init__(self, fixed: int | None) -> None:
        self._fixed = fixed
        self._wants: dict[str, int] = {}  # by tap, where that is above 1
        self._unable: set[str] = set()
        self._tasks: Mapping[str, TapTask] = {}
        self._closer: Collection[Pair] = ()
        self.cut_off: Collection[Pair] = ()  # these lost every packet for a while, just now
        self._kept: dict[Pair, int] = {}  # the rate that is read, until another can take over
        self._put_off: set[Pair] = set()
        self._starts: dict[tuple[str, Flow], Start] = {}
        self.read_at: dict[Pair, int] = {}  # in the last interval, where that is above 1

    @property
    def revision(self) -> object:
        changing = {pair: now for pair, now in self._kept.items() if now != self._wanted(pair)}
        return dict(self._wants), bool(self._unable), self._closer, changing

    def look_closer(self, pairs: Collection[Pair]) -> None:
        """Take as much of these as their taps have the CPU for, whatever rate is set."""
        self._closer = frozenset(pairs)

    def with_rates(self, tasks: Mapping[str, TapTask]) -> dict[str, TapTask]:
        self._tasks = tasks
        vars(self).pop("_taps", None)  # it is cached, and follows from the tasks
        if self._unable or not (self._wants or self._kept or self._fixed):
            return dict(tasks)
        wanted = {pair: self._wanted(pair) for pair in self._taps}
        rates = {pair: tuple({one, self._kept.get(pair, one)}) for pair, one in wanted.items()}
        sampled = {}
        for tap, task in tasks.items():
            usual = self._fixed or self._wants.get(tap, 1)
            others = tuple(
                FlowRates(flow=flow, one_in=own)
                for flow in task.flows
                if (own := rates[pair_of(flow)]) != (usual,)
            )
            sampled[tap] = task.model_copy(update={"one_in": usual, "other_rates": others})
        return sampled

    def comparable(self, reports: Reports) -> Reports:
        """Return the reports with each flow at one rate."""
        results = {tap: one for tap, one in reports.results.items() if isinstance(one, TapResult)}
        self._note_wants(results)
        is_sampled = any(count.one_in > 1 for one in results.values() for count in one.flows)
        if not (is_sampled or self._wants or self._starts or (self._fixed or 1) > 1):
            self._kept, self.read_at = {}, {}
            return reports
        found: defaultdict[Pair, _Counts] = defaultdict(lambda: defaultdict(dict))
        for tap, result in results.items():
            for count in result.flows:
                found[pair_of(count.flow)][count.one_in].setdefault(count.flow, {})[tap] = count
        voided = {tap for tap, result in results.items() if result.dropped}
        starts, kept = self._starts, self._kept
        self._starts, self._kept, self.read_at = {}, {}, {}
        chosen: defaultdict[str, list[FlowCount]] = defaultdict(list)
        for pair, counts in found.items():
            for tap, count in self._choose(pair, counts, kept.get(pair), starts):
                chosen[tap].append(count)
            if voided and not voided.isdisjoint(self._taps.get(pair, ())):
                del self._kept[pair]  # its counts are lost already, and the tap needs relief now
        read = {t: one.model_copy(update={"flows": tuple(chosen[t])}) for t, one in results.items()}
        return replace(reports, results={**reports.results, **read})

    @cached_property
    def _taps(self) -> Mapping[Pair, set[str]]:
        taps = defaultdict[Pair, set[str]](set)
        for tap, task in self._tasks.items():
            for flow in task.flows:
                taps[pair_of(flow)].add(tap)
        return taps

    def _note_wants(self, results: Mapping[str, TapResult]) -> None:
        for tap, result in results.items():
            (self._unable.discard if result.counting else self._unable.add)(tap)
            self._wants[tap] = result.wanted_one_in
        self._wants = {tap: one_in for tap, one_in in self._wants.items() if one_in > 1}

    def _wanted(self, pair: Pair) -> int:
        if self._unable:
            return 1
        if self._fixed and pair not in self._closer:
            return self._fixed
        affordable = max((self._wants.get(tap, 1) for tap in self._taps.get(pair, ())), default=1)
        return min(affordable, self._fixed or affordable)

    def _choose(
        self,
        pair: Pair,
        counts: _Counts,
        kept: int | None,
        starts: Mapping[tuple[str, Flow], Start],
    ) -> list[tuple[str, FlowCount]]:
        """Read the rate that most taps have. Taps that lack it have no count of the flow."""
        wanted = self._wanted(pair)
        taps = Counter({rate: sum(map(len, own.values())) for rate, own in counts.items()})
        rate = max(counts, key=lambda one: (taps[one], one == kept, one == wanted, one))
        for flow, own in counts[rate].items():
            for tap, count in own.items():
                if (start := starts.get((tap, flow))) and start.since_ns == count.since_ns:
                    own[tap] = start.applied_to(count)
                    self._starts[tap, flow] = Start(start.since_ns, start.skipped)
        is_ready = rate != wanted and taps[wanted] == taps[rate]
        is_over = is_ready and self._hand_over(pair, counts[rate], counts[wanted])
        self._kept[pair] = wanted if is_over else rate
        if rate > 1:
            self.read_at[pair] = rate
        return [item for own in counts[rate].values() for item in own.items()]

    def _hand_over(self, pair: Pair, old: _ByFlow, new: _ByFlow) -> bool:
        """Cut the old counts short, unless it is better to keep them for another interval."""
        # Only the old counts can show, in the next intervals, that this was a short outage.
        if pair in self.cut_off and all(map(_reaches_all_taps, old.values())):
            return False
        handed = {flow: hand_over(own, new.get(flow, {})) for flow, own in old.items()}
        # The new counts may have begun too late in the interval to share a packet.
        if pair not in self._put_off and any(
            not handed[flow][0] and all(count.packed_samples for count in own.values())
            for flow, own in old.items()
        ):
            self._put_off.add(pair)
            return False
        self._put_off.discard(pair)
        for flow, (cut, starts) in handed.items():
            old[flow] |= cut
            self._starts |= {(tap, flow): start for tap, start in starts.items()}
        return True
