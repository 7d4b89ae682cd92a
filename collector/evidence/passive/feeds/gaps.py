"""Says which of the taps' counts can be used, and why a measurement has no span."""

from collections.abc import Collection, Mapping

from whichlink.collector.evidence.passive.samples.seen import Seen
from whichlink.collector.evidence.reading import route_text
from whichlink.collector.intake.reports import Reports, why_of
from whichlink.model.plan import Measurement
from whichlink.model.reasons import REASONS, Why
from whichlink.model.report import TAP_OFFLOADS, TapResult


class TapGaps:
    def __init__(self, reports: Reports, seen: Mapping[str, Seen], blind: Collection[str]) -> None:
        self._reports, self._seen, self.blind = reports, seen, blind
        self._of_taps: dict[str, Why | None] = {}

    def why(self, measurement: Measurement, has_worked: bool) -> Why:
        assert measurement.flow
        causes = [why for tap in measurement.taps if (why := self._at(tap, measurement))]
        if causes:
            return min(causes, key=lambda why: REASONS.index(why.reason))
        (source, target), (first, last) = measurement.flow, measurement.monitors
        up, down = (self._seen[tap].counts[measurement.flow] for tap in (first, last))
        traffic = f"traffic from {source} to {target}"
        if measurement.witnesses and self._seen[target].counts[measurement.flow].packed_samples:
            return Why(
                "no_traffic",
                f"Too little of the {traffic} takes the branch {route_text(measurement)}. More "
                "connections would spread over all the branches.",
            )
        if not up.packed_samples or (has_worked and not down.packed_samples):
            return Why(
                "no_traffic",
                f"The tap {first} sees too little {traffic}. If there should be some, check the "
                "prefixes in the network file with 'whichlink inspect --plan'.",
            )
        if not down.packed_samples:
            return Why(
                "not_arriving",
                f"The {traffic} passes the tap {first}, and has never reached the tap {last}. "
                f"Check the mirror at {last}, the route, and that the links on the way are up.",
            )
        return why_unmatched(measurement)

    def _at(self, tap: str, measurement: Measurement) -> Why | None:
        if tap not in self._of_taps:
            self._of_taps[tap] = self._of_tap(tap)
        result = self._reports.of(tap, TapResult)
        if (why := self._of_taps[tap]) or isinstance(result, Why):
            return why
        count = self._seen[tap].counts.get(measurement.flow or ("", ""))
        if count and result.cannot_count(count):
            return why_of(tap, TAP_OFFLOADS)
        if count and count.oversized:
            return Why("learning", f"The tap {tap} sees offloading, and will count TCP's bytes.")
        if not count or result.start_ns < count.since_ns <= result.end_ns:
            return Why("learning", f"The tap {tap} has only just begun to count.")
        return None

    def _of_tap(self, tap: str) -> Why | None:
        if isinstance(result := self._reports.of(tap, TapResult), Why):
            return result
        if troubles := [one for one in result.all_troubles if one is not TAP_OFFLOADS]:
            return why_of(tap, troubles[0])
        if tap in self.blind:
            return Why(
                "mirror_silent",
                f"The tap {tap} gets no frames at all. Check its mirror with 'whichlink inspect'.",
            )
        return None


def why_unmatched(measurement: Measurement) -> Why:
    assert measurement.flow
    (source, target), (first, last) = measurement.flow, measurement.monitors
    return Why(
        "samples_unmatched",
        f"The taps {first} and {last} both see traffic from {source} to {target}, but not the same "
        "packets. If this lasts, look for a proxy between them, and check their clocks.",
    )
