"""Follows each measurement's spells of loss and delay, and says which incidents explain them."""

from collections import defaultdict
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from whichlink.collector.counts.figures import Rank
from whichlink.collector.counts.links import share_lost_by
from whichlink.collector.counts.table import CountTable, Floats
from whichlink.collector.evidence.counts import PathCount
from whichlink.collector.inference.table import Table
from whichlink.collector.settings import Thresholds
from whichlink.collector.symptoms.spells import DelaySpell, LossSpell, Spell
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import Fault, Unexplained
from whichlink.model.view import covers

_NOISES = 3  # by which a delay must be over the threshold, in its usual deviations
_FEWEST_SAMPLES = 3
_ABSENCES_TO_END = 10  # intervals without evidence
_ROOM = 2  # the factor by which a pair may suffer more than its incidents account for


class Suffering(NamedTuple):
    """A spell that shows, or that has shown and is paused."""

    spell: Spell
    links: tuple[str, ...]  # of its route
    incident: str | None  # that explains it


class SymptomFinder:
    def __init__(self, plan: Plan, thresholds: Thresholds, interval_s: float) -> None:
        self._plan = plan
        self._thresholds = thresholds
        self._interval_s = interval_s
        self._losses: dict[str, LossSpell] = {}  # by measurement, as are the next
        self._delays: dict[str, DelaySpell] = {}
        self._absences: dict[tuple[str, str], int] = {}  # in a row, by measurement and kind

    @property
    def lossy(self) -> Collection[str]:
        """These are the measurements that have been losing packets, however few."""
        return {name for name, spell in self._losses.items() if not spell.is_paused}

    def continue_from(self, old: "SymptomFinder", kept: Mapping[str, Measurement]) -> None:
        for name, measurement in kept.items():
            links = self._plan.links_of(measurement)
            for spell in filter(None, (old._losses.get(name), old._delays.get(name))):
                spell.count = replace(spell.count, measurement=measurement, links=links)
        self._losses = {kept[k].id: spell for k, spell in old._losses.items() if k in kept}
        self._delays = {kept[k].id: spell for k, spell in old._delays.items() if k in kept}

    def shift(self, seconds: float) -> None:
        """Follow a step of the time of day."""
        for spell in (*self._losses.values(), *self._delays.values()):
            spell.began += seconds
            spell.last_seen += seconds

    def update(
        self,
        counts: CountTable,
        readings: Table,
        withheld: Container[str],
        unexplained: Sequence[Unexplained],
        end: float,
    ) -> None:
        """Take the interval that ends at this time. The readings have been compared."""
        rows = counts.layout.rows
        # Other routes show that these lose or delay only their own answers.
        excused = {(one.evidence.measurement, one.kind) for one in unexplained if one.responder}
        lossy = (counts.counts[row] for row in np.flatnonzero(counts.evidence_lost).tolist())
        for name in dict.fromkeys((*self._losses, *(one.measurement.id for one in lossy))):
            if (name, "loss") in excused:
                self._losses.pop(name, None)
            elif name in rows and _is_a_pair(counts.counts[rows[name]]):
                self._take_loss(counts.counts[rows[name]], end)
        limits_ms = self._thresholds.least_delay_ms + _NOISES * readings.noise_ms
        is_slow = (readings.added_ms > limits_ms) & (readings.delay_samples >= _FEWEST_SAMPLES)
        slow_rows: list[int] = np.flatnonzero(is_slow).tolist()
        slow = {readings.readings[row].measurement.id: row for row in slow_rows}
        for name in dict.fromkeys((*self._delays, *slow)):
            if name in rows and not _is_a_pair(counts.counts[rows[name]]):
                continue
            if name in slow and name in rows and (name, "delay") not in excused:
                self._take_delay(counts.counts[rows[name]], readings, slow[name], end)
            elif (name, "delay") in excused:
                self._delays.pop(name, None)
            elif name in rows and not np.isnan(counts.median_ms[rows[name]]):
                self._pause_delay(name, end)
        self._end_absent(counts, withheld)

    def suffering(self, faults: Sequence[Fault]) -> Iterator[Suffering]:
        places_by_link = defaultdict[str, list[int]](list)
        for place, fault in enumerate(faults):
            for link in fault.links:
                places_by_link[link].append(place)
        for spell in (*self._losses.values(), *self._delays.values()):
            if spell.shows or spell.is_paused:
                links = self._links_of(spell.count)
                places = {place for link in links for place in places_by_link.get(link, ())}
                on_the_route = [faults[place] for place in sorted(places)]
                yield Suffering(spell, links, _incident_of(spell, on_the_route))

    def judged(
        self,
        counts: CountTable,
        readings: Table,
        suffering: Sequence[Suffering],
        faults: Sequence[Fault],
    ) -> tuple[Floats, Floats]:
        """Return each count's rank, and its delay above the usual."""
        rows = counts.layout.rows
        ranks = np.full(len(counts.counts), float(Rank.UNKNOWN))
        for rank in (Rank.DEGRADED, Rank.FAULTY):
            own = (one for one in suffering if bool(one.incident) == (rank is Rank.FAULTY))
            names = (one.spell.count.measurement.id for one in own)
            ranks[[rows[name] for name in names if name in rows]] = rank
        # There is no doubt about loss across these.
        losing = [link for fault in filter(share_lost_by, faults) for link in fault.links]
        ranks[(counts.doubted > 0) & counts.crossing(losing)] = Rank.FAULTY
        return ranks, readings.added_ms_of(rows)

    def _links_of(self, count: PathCount) -> tuple[str, ...]:
        """A count has none while its route is in doubt."""
        return count.links or self._plan.links_of(count.measurement)

    def _take_loss(self, count: PathCount, end: float) -> None:
        name = count.measurement.id
        spell = self._losses.pop(name, None)
        if not spell or count.retracts:
            threshold = self._thresholds.loss_along(self._links_of(count))
            ago_s = -count.first_lost_s if count.first_lost_s < 0 else self._interval_s
            spell = LossSpell(count, end - min(ago_s, 2 * self._interval_s), end, threshold)
        goes_on = spell.take(count, end) if count.evidence.sent else spell.shows
        if goes_on:
            self._losses[name] = spell

    def _take_delay(self, count: PathCount, readings: Table, row: int, end: float) -> None:
        name = count.measurement.id
        threshold_ms = self._thresholds.delay_ms_along(self._links_of(count))
        spell = self._delays.get(name)
        added_ms = float(readings.added_ms[row])
        if added_ms > threshold_ms + _NOISES * readings.noise_ms[row]:
            spell = spell or DelaySpell(count, end - self._interval_s, end, threshold_ms)
            spell.take(count, added_ms, end)
            self._delays[name] = spell
        else:
            self._pause_delay(name, end)

    def _pause_delay(self, name: str, end: float) -> None:
        if name in self._delays and not self._delays[name].pause(end):
            del self._delays[name]

    def _end_absent(self, counts: CountTable, withheld: Container[str]) -> None:
        """Silence does not show that a symptom is over, so one outlasts an agent's restart."""
        rows = counts.layout.rows
        before = self._absences
        self._absences = {}
        has_evidence = {"loss": counts.evidence_sent > 0, "delay": ~np.isnan(counts.median_ms)}
        for kind, spells in (("loss", self._losses), ("delay", self._delays)):
            for name in list(spells):
                if name in rows and has_evidence[kind][rows[name]]:
                    continue
                self._absences[name, kind] = before.get((name, kind), 0) + 1
                is_watched = name in rows or name in withheld
                if not is_watched or self._absences[name, kind] >= _ABSENCES_TO_END:
                    del spells[name]


def _is_a_pair(count: PathCount) -> bool:
    """Probes that expire on their way only place what their target suffers."""
    return not count.measurement.is_of_a_hop


def _incident_of(spell: Spell, on_the_route: Sequence[Fault]) -> str | None:
    """Return the worst open incident on the route, if those on it account for the suffering."""
    if spell.count.has_left_route and not spell.count.cut:
        return None
    hitting = [one for one in on_the_route if covers(one.view, spell.count.measurement.view)]
    if isinstance(spell, DelaySpell):
        sizes = {one.incident: _delay_ms_of(one) for one in hitting if _delay_ms_of(one)}
        is_explained = spell.added_ms <= _ROOM * sum(sizes.values()) + spell.threshold
    else:
        assert isinstance(spell, LossSpell)
        sizes = {one.incident: loss for one in hitting if (loss := _loss_of(one))}
        most = min(1, _ROOM * sum(sizes.values()) + spell.threshold)
        is_explained = spell.is_explained_by(frozenset(sizes), most)
    return max(sizes, key=sizes.__getitem__) if sizes and is_explained else None


def _loss_of(fault: Fault) -> float:
    return 1.0 if fault.kind == "down" else max(fault.loss or 0, fault.peak_loss or 0)


def _delay_ms_of(fault: Fault) -> float:
    return max(fault.delay_ms or 0, fault.peak_delay_ms or 0)
