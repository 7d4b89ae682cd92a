"""What the collector needs of a localizer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from whichlink.collector.evidence.link_evidence import LinkEvidence
from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.model.verdict import Fault, Kind, Unexplained

MAX_CONFIDENCE = 0.999  # the models assume independent packets, which is never quite so


@dataclass
class Findings:
    """What one interval points to."""

    faults: list[Fault] = field(default_factory=list)
    unexplained: list[Unexplained] = field(default_factory=list)
    alarmed: dict[Kind, Mask] = field(default_factory=dict)  # the readings that show each kind


class Localizer(Protocol):
    def locate(
        self, table: Table, sent: Floats, lost: Floats, link_evidence: Sequence[LinkEvidence]
    ) -> Findings:
        """`sent` and `lost` are the table's, or sums that include earlier intervals."""
