"""Each link's state and numbers, from one interval's readings and the open faults."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from whichlink.collector.reading import Reading
from whichlink.model.verdict import Fault, LinkState, LinkStatus


def link_states(
    links: Iterable[str],
    readings: Sequence[Reading],
    violations: set[Reading],
    faults: Sequence[Fault],
    judges_loss: bool,
) -> dict[str, LinkStatus]:
    """A link is healthy only if a reading across it is within the thresholds."""
    crossing: defaultdict[str, list[Reading]] = defaultdict(list)
    for reading in readings:
        for link in reading.links:
            crossing[link].append(reading)
    faulty = {fault.links[0] for fault in faults if len(fault.links) == 1}
    suspect = {link for fault in faults for link in fault.links}

    states = {}
    for link in links:
        good = [reading for reading in crossing[link] if reading not in violations]
        if link in faulty:
            states[link] = _status("faulty", crossing[link], judges_loss)
        elif link in suspect:
            states[link] = LinkStatus(state="suspect")
        else:
            states[link] = _status("healthy" if good else "unknown", good, judges_loss)
    return states


def _status(state: LinkState, readings: Sequence[Reading], judges_loss: bool) -> LinkStatus:
    sent, lost = sum(r.sent for r in readings), sum(r.lost for r in readings)
    # A reading spans other links too, so the least is the closest to this link's own.
    delays = [r.delay_ms for r in readings if r.delay_ms is not None]
    added = [max(0.0, r.added_delay_ms) for r in readings if r.added_delay_ms is not None]
    return LinkStatus(
        state=state,
        loss=lost / sent if sent and judges_loss else None,
        delay_ms=min(delays, default=None),
        added_delay_ms=min(added, default=None),
    )
