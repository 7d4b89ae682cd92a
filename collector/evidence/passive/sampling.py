"""The passive method on sampled connections. The method itself sees them as all the traffic.

That would mislead it in one way. Where few connections are sampled, a filter that hits those looks
like a bad link, since the traffic that gets through goes unseen. So such loss is withheld, and the
flow is sampled as finely as its taps can afford.
"""

from collections.abc import Sequence

import numpy as np

from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.passive.causes.sieve import ENOUGH_CONNECTIONS
from whichlink.collector.evidence.passive.source import PassiveSource
from whichlink.collector.evidence.passive.tasks.rates import Pair, Rates, pair_of
from whichlink.collector.evidence.reading import Evidence, Reading
from whichlink.collector.evidence.taps import tap_counts
from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.digests import DETAIL_FIELDS
from whichlink.model.plan import Measurement, Plan
from whichlink.model.reasons import Why
from whichlink.model.report import FlowCount
from whichlink.model.task import Flow, TapTask

_CLOSER_FOR = 30  # intervals after the last loss


class SamplingSource(PassiveSource):
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        super().__init__(plan, settings, profile)
        self._rates = Rates(settings.tap_sampling)
        self._in_doubt: dict[Pair, int] = {}  # for so many more intervals
        self._earlier_counts: dict[tuple[str, Flow], FlowCount] = {}

    @property
    def revision(self) -> object:
        return super().revision, self._rates.revision

    def tasks(self, watched: Sequence[Measurement]) -> dict[str, TapTask]:
        return self._rates.with_rates(super().tasks(watched))

    def read(self, watched: Sequence[Measurement], reports: Reports) -> Evidence:
        reports = self._rates.comparable(reports)
        evidence = super().read(watched, reports)
        cut_off = [one.measurement for one in evidence.readings if one.broken]
        cut_off += [w.measurement for w in evidence.withheld.values() if w.why.reason == "outage"]
        self._rates.cut_off = {pair_of(_flow(measurement)) for measurement in cut_off}
        if self._rates.read_at or self._in_doubt:
            self._withhold_thin(evidence, tap_counts(reports))
            self._explain_idle(evidence)
        return evidence

    def _withhold_thin(self, evidence: Evidence, counts: dict[tuple[str, Flow], FlowCount]) -> None:
        def is_thin(reading: Reading) -> bool:
            flow = _flow(reading.measurement)
            own = (
                one.get((reading.measurement.monitors[0], flow))
                for one in (counts, self._earlier_counts)
            )
            return pair_of(flow) in self._rates.read_at and _has_few_connections(*own)

        self._in_doubt = {pair: left - 1 for pair, left in self._in_doubt.items() if left > 1}
        for reading in (reading for reading in evidence.readings if reading.lost):
            if (pair := pair_of(_flow(reading.measurement))) in self._in_doubt or is_thin(reading):
                self._in_doubt[pair] = _CLOSER_FOR
        # Clean intervals are withheld too, or they alone would speak for a lossy link.
        readings, evidence.readings = evidence.readings, Packed()
        for reading in readings:
            if pair_of(flow := _flow(reading.measurement)) in self._in_doubt and is_thin(reading):
                evidence.add(reading.measurement, reading.links, _why_thin(flow))
            else:
                evidence.readings.append(reading)
        self._rates.look_closer(self._in_doubt)
        self._earlier_counts = counts

    def _explain_idle(self, evidence: Evidence) -> None:
        for name, one in evidence.withheld.items():
            if one.why.reason in ("no_traffic", "not_arriving", "selective_drops") and (
                pair_of(_flow(one.measurement)) in self._rates.read_at
            ):
                detail = f"{one.why.detail} The taps see only a sample of its connections."
                evidence.withheld[name] = one._replace(why=Why(one.why.reason, detail))


def _flow(measurement: Measurement) -> Flow:
    assert measurement.flow
    return measurement.flow


def _has_few_connections(*counts: FlowCount | None) -> bool:
    details = np.frombuffer(b"".join(c.packed_details for c in counts if c), DETAIL_FIELDS)
    return len(np.unique(details["connection"])) < ENOUGH_CONNECTIONS


def _why_thin(flow: Flow) -> Why:
    return Why(
        "too_few_sampled",
        f"Packets from {flow[0]} to {flow[1]} go missing, but too few of their connections are "
        "sampled to tell a link from a filter. If this lasts, give the taps more --cores, or "
        "mirror less.",
    )
