"""A full queue both delays and drops packets, and is one fault. Its finding gets both figures."""

from collections.abc import Sequence

from whichlink.model.verdict import Fault, Finding

_FIGURES = {"loss": ("loss", "loss_range"), "delay": ("delay_ms", "delay_range_ms")}


def as_one(findings: Sequence[Finding], firing: Sequence[Fault]) -> list[Finding]:
    """The kind that has an incident stays the fault's kind. If both are new, that is loss."""

    def has_an_incident(finding: Finding) -> bool:
        return any(map(finding.overlaps, firing))

    kept = list(findings)
    for finding in sorted(findings, key=lambda one: one.kind == "loss"):
        if has_an_incident(finding) or finding not in kept:
            continue
        other = next((one for one in kept if _are_one(finding, one)), None)
        if other:
            figures = {key: getattr(finding, key) for key in _FIGURES[finding.kind]}
            kept[kept.index(other)] = other.with_fields(**figures)
        if other or (finding.kind == "delay" and any(_are_one(finding, one) for one in firing)):
            kept.remove(finding)
    return kept


def _are_one(finding: Finding, other: Finding) -> bool:
    if {finding.kind, other.kind} != _FIGURES.keys() or finding.view != other.view:
        return False
    if any(one.largest_passing or one.or_else for one in (finding, other)):
        return False
    own = set(finding.links)
    return finding.node == other.node and (own <= set(other.links) or own >= set(other.links))
