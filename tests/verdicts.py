def blamed(verdicts):
    """Every fault that any of the verdicts holds, as (kind, link, ...)."""
    return {(fault.kind, *fault.links) for verdict in verdicts for fault in verdict.faults}
