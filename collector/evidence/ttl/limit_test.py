"""Compares what one measurement lost before a trial with what it loses in it."""

from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto

from whichlink.collector.evidence.router_limits import BELOW_THE_LIMIT
from whichlink.collector.rate_tests import HEAVY_LOSS, Tally

PROBES_TO_END = 600

_INTERVALS_TO_END = 6
_LOSSES_DUE = 6


class LossState(Enum):
    UNDECIDED = auto()
    BELIEVED = auto()  # it has outlasted a slower pace
    CONFIRMED = auto()  # TCP probes were lost too


@dataclass(slots=True)
class RateLimitTest:
    before: Tally  # at the earlier pace, since the loss began
    held: Tally  # all that has not been counted
    began_with_tcp: bool
    least_share: float = field(init=False)  # of the whole interval in which the loss began
    state: LossState = LossState.UNDECIDED
    echo: Tally = field(default_factory=Tally)  # at the present pace, as is `tcp`
    tcp: Tally = field(default_factory=Tally)
    wants_tcp: bool = True
    clean_probes: int = 0  # in a row, as are the next two
    clean_intervals: int = 0
    absences: int = 0
    age: int = 0  # in intervals
    recent: deque[Tally] = field(default_factory=lambda: deque(maxlen=_INTERVALS_TO_END))

    def __post_init__(self) -> None:
        self.least_share = self.held.share

    @property
    def is_believed(self) -> bool:
        return self.state is not LossState.UNDECIDED

    @property
    def by_tcp(self) -> bool:
        return self.wants_tcp and self.tcp.sent > 0

    @property
    def deciding_counts(self) -> Tally:
        return self.tcp if self.by_tcp else self.echo

    @property
    def answered(self) -> float:
        """Return a low estimate of the share that is answered at the earlier pace."""
        if self.is_believed and self.loses_alike:
            return self.before.plus(self.deciding_counts).surely_answered
        return self.before.surely_answered

    @property
    def looks_policed(self) -> bool:
        """Whether slowing down has raised the answered share as much as it would behind a policer.

        A policer's saved-up burst cannot be taken out of TCP's first counts. The pace that was
        worked out from them may thus still be above the limit.
        """
        answered_before = 1 - self.before.share
        answered_now = 1 - self.deciding_counts.share
        return self.began_with_tcp and answered_before < BELOW_THE_LIMIT * answered_now

    @property
    def loses_alike(self) -> bool:
        return not self.deciding_counts.is_below(self.before) and not self.looks_policed

    @property
    def outlasts_slowing(self) -> bool:
        """Whether the slower probes lose their share too, though too few have gone to be sure."""
        slower = self.deciding_counts
        if self.by_tcp and not self.tcp.is_below(self.echo):  # so few may be clean by chance
            slower = self.tcp.plus(self.echo)
        return bool(slower.lost) and not slower.is_below(self.before) and not self.looks_policed

    @property
    def is_over(self) -> bool:
        """Whether so many probes have come back that several should have been lost."""
        # The count begins at a lost probe, which thus says nothing of the share.
        after_the_first = Tally(self.before.sent - 1, self.before.lost - 1)
        share = max(after_the_first.share, self.least_share) / 2
        if self.deciding_counts.lost > 1:
            share = min(self.before.share, self.deciding_counts.share)
        is_long = self.clean_probes >= PROBES_TO_END and self.clean_intervals >= _INTERVALS_TO_END
        return is_long or self.clean_probes * share >= _LOSSES_DUE

    @property
    def may_be_chance(self) -> bool:
        """Whether the loss was so slight that its end shows no limit."""
        is_slight = self.before.share < HEAVY_LOSS
        has_fallen = self.deciding_counts.is_below(self.before) or self.tcp.is_below(self.echo)
        return is_slight and not has_fallen

    def begin_a_trial(self) -> None:
        if not self.is_believed:
            self.echo = Tally()
            self.tcp = Tally()
            self.clean_probes = 0

    def add(self, echo: Tally, tcp: Tally) -> Tally:
        """Take an interval's probes at the trial's pace, and return those of the deciding kind."""
        self.age += 1
        self.echo = self.echo.plus(echo)
        self.tcp = self.tcp.plus(tcp)
        if not self.is_believed and self.before.plus(self.echo).is_below(self.tcp):
            self.wants_tcp = False  # the router limits that more than it does echoes
        if self.is_believed and self.tcp.is_below(self.echo):
            self.wants_tcp = True  # too few probes had made the two seem alike
        latest = tcp if self.by_tcp else echo
        self.clean_probes = 0 if latest.lost else self.clean_probes + latest.sent
        self.clean_intervals = 0 if latest.lost else self.clean_intervals + 1
        if not self.is_believed:
            self.held = self.held.plus(echo).plus(tcp if self.by_tcp else Tally())
        return latest
