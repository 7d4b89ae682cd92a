"""Says how urgent an incident is, by its size and by whose traffic it hurts."""

from whichlink.collector.settings import Thresholds
from whichlink.model.verdict import Fault, IncidentState, Severity

_CRITICAL_FROM = 10  # times the threshold
_CRITICAL_FOR_CUSTOMERS_FROM = 5


def severities_of(fault: Fault, thresholds: Thresholds) -> tuple[Severity, ...]:
    """Return those of its alerts. Each lasts as long as the fault, whose size may waver."""
    raised = fault.severities or ()
    if fault.planned or fault.state is IncidentState.RESOLVED or Severity.CRITICAL in raised:
        return raised
    return tuple(dict.fromkeys((*raised, _severity_of(fault, thresholds))))


def _severity_of(fault: Fault, thresholds: Thresholds) -> Severity:
    if fault.or_else:
        return Severity.WARNING
    if fault.kind == "down" or fault.node:
        return Severity.CRITICAL
    impact = fault.impact
    is_idle = impact and not impact.pair_count and not impact.is_of_measured_pairs
    has_customers = bool(impact and impact.customers.count)
    if is_idle and not has_customers:
        return Severity.WARNING
    # It is judged anew in each interval, and so must not become critical by one high estimate.
    loss = fault.loss_range[0] if fault.severities and fault.loss_range else fault.loss
    size = max(
        (loss or 0) / min(map(thresholds.loss_on, fault.links)),
        (fault.delay_ms or 0) / min(map(thresholds.delay_ms_on, fault.links)),
    )
    least = _CRITICAL_FOR_CUSTOMERS_FROM if has_customers else _CRITICAL_FROM
    return Severity.CRITICAL if fault.largest_passing or size >= least else Severity.WARNING
