"""A full queue both delays and drops packets. That is one fault of loss, which has both figures."""

from collections.abc import Sequence

from whichlink.model.verdict import Fault, Finding


def as_one(findings: Sequence[Finding], firing: Sequence[Fault]) -> list[Finding]:
    kept = list(findings)
    for delay in (one for one in findings if one.kind == "delay"):
        loss = next((one for one in kept if _are_one(delay, one)), None)
        if loss:
            figures = {"delay_ms": delay.delay_ms, "delay_range_ms": delay.delay_range_ms}
            kept[kept.index(loss)] = loss.with_fields(**figures)
        if loss or any(_are_one(delay, one) for one in firing):
            kept.remove(delay)
    return kept


def _are_one(delay: Finding, loss: Finding) -> bool:
    if loss.kind != "loss" or loss.largest_passing or loss.or_else or delay.or_else:
        return False
    own = set(delay.links)
    is_nested = own <= set(loss.links) or own >= set(loss.links)
    return is_nested and (delay.node, delay.view) == (loss.node, loss.view)
