"""Defines what the collector needs of a localizer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.model.verdict import Finding, Kind, Unexplained

MAX_CONFIDENCE = 0.999  # no model is ever quite right
LIKELY = 0.8  # the confidence that a fault needs when one interval is judged alone

Sums = tuple[Floats, Floats]
"""These are each reading's packets sent and lost, over this and earlier intervals."""


@dataclass
class Findings:
    """These are the faults and the odd readings that one interval points to."""

    faults: list[Finding] = field(default_factory=list)
    unexplained: list[Unexplained] = field(default_factory=list)
    alarmed: dict[Kind, Mask] = field(default_factory=dict)  # the readings that show each kind
    unweighed: int = 0  # causes that may be faults, and for which the time has run out


class Localizer(Protocol):
    def locate(
        self, table: Table, sums: Sums | None, link_evidence: Sequence[LinkEvidence]
    ) -> Findings:
        """Without `sums`, the interval is judged alone, and nothing is remembered of it."""
