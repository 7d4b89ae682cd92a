"""Tries digests without some fields on a flow that a middlebox rewrites, until samples match."""

import logging
from dataclasses import dataclass, field

from whichlink.collector.evidence.passive.samples.rewriting import Rewriting
from whichlink.model.digests import Rewritten
from whichlink.model.task import Flow

log = logging.getLogger(__name__)

# These are in intervals.
_FIRST_REST = 60
_LONGEST_REST = 3840


@dataclass(slots=True)
class _Trials:
    without: Rewritten = Rewritten.NOTHING
    unmatched: dict[Rewritten, float] = field(default_factory=dict)  # the share, for each one tried
    rests_for: int = 0  # after all have failed
    next_rest: int = _FIRST_REST


class DigestTrials:
    def __init__(self) -> None:
        self._flows: dict[Flow, _Trials] = {}

    @property
    def without(self) -> dict[Flow, Rewritten]:
        return {flow: own.without for flow, own in self._flows.items() if own.without}

    def begin_interval(self) -> None:
        for own in self._flows.values():
            own.rests_for = max(0, own.rests_for - 1)

    def take(self, flow: Flow, counted_without: int, rewriting: Rewriting) -> bool:
        """Take what one of the flow's paths has shown. Returns whether a trial goes on."""
        own = self._flows.setdefault(flow, _Trials())
        if own.rests_for:
            return False
        if own.without & ~counted_without:  # the taps have yet to take it up
            return True
        own.unmatched[own.without] = round(rewriting.share, 1)
        if untried := [one for one in rewriting.candidates if one not in own.unmatched]:
            own.without = untried[0]
            fields = " and ".join(str(one.name).lower() for one in own.without)
            log.info("packets from %s to %s are rewritten; trying without their %s", *flow, fields)
            return True
        log.warning("packets from %s to %s are rewritten, and no digest matches them all", *flow)
        own.without = min(own.unmatched, key=own.unmatched.__getitem__)
        own.unmatched = {}
        own.rests_for = own.next_rest
        own.next_rest = min(_LONGEST_REST, 2 * own.next_rest)
        return False
