"""Tells an outage from a run of losses that a lossy route has by chance."""

from dataclasses import dataclass

from whichlink.collector.rate_tests import NOTHING_SENT, Tally, may_all_be_lost, may_hold_a_run

_HEAVIEST_LOSS = 0.95


@dataclass(slots=True)
class StrayLoss:
    """The packets that a route sent and lost outside outages, in the last two intervals with any.

    They are counted before any are withheld, so the inference's history cannot stand in for them.
    """

    before: Tally = NOTHING_SENT
    last: Tally = NOTHING_SENT

    def note(self, sent: int, lost: int, in_runs: int) -> None:
        """`in_runs` of the lost packets were in what may be outages."""
        self.before = self.last
        self.last = Tally(sent - in_runs, lost - in_runs)

    def may_lose_in_a_row(self, lost: int, sent: int) -> bool:
        """Say whether that loss could make such a run among so many packets, by chance."""
        return any(may_hold_a_run(lost, sent, rate) for rate in (self.before, self.last))

    def may_lose_all(self, packets: int) -> bool:
        """Say whether that loss could take all of the latest packets, by chance."""
        shares = (max(0, one.lost) / max(1, one.sent) for one in (self.before, self.last))
        return may_all_be_lost(packets, min(*shares, _HEAVIEST_LOSS))
