"""Finds short outages in the fates of one path's packets. Probers and the collector share this.

An outage is a time in which every packet is lost, between two times in which nearly none is. Heavy
loss has no such calm around it. Nor has a router's limit on its answers, which starts dropping
again within a second. A burst that a full queue drops is over too soon to be an outage.
"""

from dataclasses import dataclass

LEAST_LOST, SHORTEST_S = 5, 0.2
CALM_S = 1.5

_CALM_LOSS = 0.1  # at this share, chance loses five in a row once in 100,000 packets
_ENOUGH_PACKETS = 100  # to tell that share from heavy loss
_MOST_KEPT = 16


@dataclass(frozen=True, slots=True)
class Gap:
    """A time in which every packet was lost, in seconds on the clock that the finder is given."""

    start: float
    end: float
    lost: int
    confirmed: bool = False  # a packet of another kind was lost in it too


class OutageFinder:
    """Finds outages, given each packet's fate in the order of sending."""

    __slots__ = (
        "_calm_since",
        "_found",
        "_is_disturbed",
        "_lost",
        "_older",
        "_run",
        "_sent",
        "_suspect",
    )

    def __init__(self) -> None:
        self._calm_since: float | None = None  # since the first packet, or the last gap
        self._sent = self._lost = 0  # since then, but for those that are forgotten
        self._older = 0.0, 0, 0  # a time, and the packets sent and lost before it
        self._run: Gap | None = None  # the single losses since the last arrival
        self._suspect: Gap | None = None  # it awaits the calm after it
        self._found: list[Gap] = []
        self._is_disturbed = False

    def lost(self, at: float, confirmed: bool = False) -> None:
        run = self._run or Gap(at, at, 0)
        self._run = Gap(run.start, at, run.lost + 1, run.confirmed or confirmed)

    def refute(self) -> None:
        """Note that the path was up, so the losses since the last arrival are no outage."""
        if run := self._run:
            self._run = None
            self.passed(run.start, run.lost, run.lost)

    def arrived(self, at: float) -> None:
        if run := self._run:
            self._run = None
            self.gap(Gap(run.start, at, run.lost, run.confirmed))
        self.passed(at, 1, 0)

    def gap(self, gap: Gap) -> None:
        """Note a run of lost packets, between two that arrived."""
        if gap.lost < LEAST_LOST or gap.end - gap.start < SHORTEST_S:
            self.passed(gap.start, gap.lost, gap.lost)
            return
        self._suspect = gap if self._was_calm(gap.start) else None
        self._is_disturbed = self._suspect is not None
        self._calm_since, self._sent, self._lost = gap.end, 0, 0
        self._older = gap.end, 0, 0

    def passed(self, until: float, sent: int, lost: int) -> None:
        """Note packets among which there is no gap."""
        self._sent, self._lost = self._sent + sent, self._lost + lost
        if self._calm_since is None:
            self._calm_since = until
        elif self._suspect and self._lost > _CALM_LOSS * self._sent + LEAST_LOST / 2:
            self._suspect, self._is_disturbed = None, False
        elif self._suspect and self._was_calm(until):
            self._found = [*self._found[1 - _MOST_KEPT :], self._suspect]
            self._suspect = None
        if not self._suspect:
            self._forget(until)

    def take(self) -> tuple[bool, list[Gap]]:
        """Return whether the latest losses may be an outage, and the outages that are now sure."""
        run = self._run
        is_in_one = run is not None and run.lost >= LEAST_LOST and self._was_calm(run.start)
        taken = self._is_disturbed or is_in_one, self._found
        self._is_disturbed, self._found = False, []
        return taken

    def _forget(self, now: float) -> None:
        """Drop the older counts once the newer ones will do, or past loss would hide outages."""
        since, sent, lost = self._older
        if self._sent - sent >= _ENOUGH_PACKETS and now - since >= CALM_S:
            self._sent, self._lost = self._sent - sent, self._lost - lost
            self._older = now, self._sent, self._lost

    def _was_calm(self, until: float) -> bool:
        is_long = self._calm_since is not None and until - self._calm_since >= CALM_S
        return is_long and self._lost <= _CALM_LOSS * self._sent
