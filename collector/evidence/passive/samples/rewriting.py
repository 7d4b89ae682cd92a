"""Recognizes packets that a middlebox has changed, and guesses which of their fields it rewrites.

A changed packet has another digest. So it seems lost, while the last tap gets one that the first
never saw. Loss alone makes no such strays, and a lossy mirror spares most of each connection.
"""

from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.passive.samples.arrivals import Arrivals
from whichlink.collector.evidence.passive.samples.tables import chosen, is_tcp
from whichlink.collector.evidence.reading import SampledPackets
from whichlink.model.digests import Rewritten

_LEAST_PACKETS = 8  # at each tap
_MOST_IMBALANCE = 4  # as a factor between the two taps' packets
_SHARE_WORTH_A_DIGEST = 0.25  # a smaller one can simply be left out
_CONNECTIONS_COMPARED = 8
_SHIFT_SEEN_FROM = 1 << 16  # bytes

_SEQUENCE = Rewritten.SEQUENCE
_IDENTIFICATION = Rewritten.IDENTIFICATION


class Rewriting(NamedTuple):
    share: float  # of the flow's packets
    candidates: list[Rewritten]  # the most likely first


def changed_connections(arrivals: Arrivals) -> np.ndarray:
    """Return the connections that both taps see, but of which no packet is the same at both."""
    return _shared_connections(*_without_a_match(arrivals))


def rewriting_in(arrivals: Arrivals) -> Rewriting | None:
    """Return None unless a digest without some field is needed to measure the flow."""
    if _are_alike_in_number(*arrivals.unmatched):
        return Rewriting(1.0, _candidates(*arrivals.unmatched))
    up, down = _without_a_match(arrivals)
    if not _are_alike_in_number(up, down):
        return None
    share = len(up) / len(arrivals.departed)
    changed = _shared_connections(up, down)
    others = (chosen(own, ~np.isin(own["connection"], changed)) for own in (up, down))
    if share >= _SHARE_WORTH_A_DIGEST or _are_alike_in_number(*others):
        return Rewriting(share, _candidates(up, down))
    return None


def _without_a_match(arrivals: Arrivals) -> tuple[SampledPackets, SampledPackets]:
    departed, strays = arrivals.departed, arrivals.strays
    if not len(strays):
        return strays, strays
    working = departed["connection"][~departed["lost"]]
    return (
        chosen(departed, ~np.isin(departed["connection"], working)),
        chosen(strays, ~np.isin(strays["connection"], working)),
    )


def _shared_connections(up: SampledPackets, down: SampledPackets) -> np.ndarray:
    return np.intersect1d(up["connection"], down["connection"])


def _are_alike_in_number(up: SampledPackets, down: SampledPackets) -> bool:
    fewer, more = sorted((len(up), len(down)))
    return fewer >= _LEAST_PACKETS and more <= _MOST_IMBALANCE * fewer


def _candidates(up: SampledPackets, down: SampledPackets) -> list[Rewritten]:
    ends = Rewritten.NOTHING
    for field, end in (("source", Rewritten.SOURCE), ("destination", Rewritten.DESTINATION)):
        if np.isin(down[field], up[field]).mean() < 1 / 2:
            ends |= end
    shared = _shared_connections(up, down)
    both = _SEQUENCE | _IDENTIFICATION
    if ends:
        found = [ends, ends | _SEQUENCE, ends | _IDENTIFICATION, ends | both]
    elif not len(shared):  # the ports differ, or the connections are too short to be sampled twice
        found = [_SEQUENCE, Rewritten.SOURCE, Rewritten.DESTINATION, _IDENTIFICATION, both]
    elif any(_is_shifted(up, down, one) for one in shared[:_CONNECTIONS_COMPARED].tolist()):
        found = [_SEQUENCE, both, _IDENTIFICATION]
    else:
        found = [_IDENTIFICATION, _SEQUENCE, both]
    return [one for one in found if is_tcp(up).any() or _SEQUENCE not in one]


def _is_shifted(up: SampledPackets, down: SampledPackets, connection: int) -> bool:
    """Say whether TCP's numbers at the last tap lie far from those at the first."""
    up, down = (chosen(own, own["connection"] == connection) for own in (up, down))
    for field in ("sequence", "acknowledged"):
        before, after = ((own[field] - up[field][0]).view(np.int32) for own in (up, down))
        gap = max(int(after.min()) - int(before.max()), int(before.min()) - int(after.max()))
        if gap > _SHIFT_SEEN_FROM:
            return True
    return False
