"""Tells an edge tap that has lost its mirror from one whose site is cut off.

Both get no frames. But a site whose mirror is broken goes on sending, and the other taps see that.
A site behind a dead link stops at the other taps just when its own tap stops receiving.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from whichlink.model.report import TapResult

_STEADY_INTERVALS = 2


@dataclass(slots=True)
class _Site:
    """Each field counts intervals."""

    sending_for: int = 0  # in a row, as other taps saw it, up to the last one in which it did
    silent_for: int = 0  # since then
    received_since: int = 0  # of those, the ones in which traffic still reached it


class Mirrors:
    def __init__(self, edge_taps: list[str]) -> None:
        self._sites = {name: _Site() for name in edge_taps}

    def blind(self, results: Mapping[str, TapResult]) -> set[str]:
        """Return the taps whose lack of frames says nothing about any link."""
        sending, receiving, listened_for = set(), set(), set()
        for tap, result in results.items():
            for count in result.flows:
                source, target = count.flow
                if source != tap:
                    listened_for.add(source)
                    if count.packed_samples:
                        sending.add(source)
                if target == tap and count.packed_samples:
                    receiving.add(tap)
        blind = set()
        for name, site in self._sites.items():
            has_frames = name in results and results[name].frames > 0
            if name in sending:
                site.sending_for = (
                    (0 if site.silent_for else site.sending_for) + 1 if has_frames else 0
                )
                site.silent_for = site.received_since = 0
            else:
                site.silent_for += 1
                site.received_since += name in receiving
            is_cut_off = site.sending_for >= _STEADY_INTERVALS and site.received_since <= 1
            if not has_frames and not (is_cut_off and name in listened_for):
                blind.add(name)
        return blind
