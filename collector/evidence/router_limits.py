"""What the evidence tells the investigator of a router's limit, and the pace that it gets back.

A policer holds the answered rate constant, and a lossy link the answered share. So probes that are
slower than the answered rate tell the two apart. A *trial* is a time at one such pace.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from whichlink.model.plan import Measurement

# These four are factors of the pace.
BELOW_THE_LIMIT = 0.7
TOLERANCE = 1.2  # a pace that is too high by less than this is left as it is
_ONCE_MORE = 0.5
_SLOWEST = 0.002


class Responder(NamedTuple):
    """Routers limit their "time exceeded" apart from their other answers."""

    router: str
    of_expired_probes: bool = False


def responder_of(measurement: Measurement) -> Responder:
    return Responder(measurement.route[-1], measurement.is_of_a_hop)


class Pace(NamedTuple):
    """How fast all stations and profiles probe a responder, in shares of the planned rate."""

    share: float = 1.0
    most: float = inf  # with extra probes, which must neither upset a trial nor meet a known limit
    trial: int = 0  # its number, or 0 if there is none
    is_new: bool = False  # the trial has only just begun
    before: float = 1.0  # when the loss began...
    speedup: float = 1.0  # ...at which time extra probes had multiplied it by this
    has_slowed_twice: bool = False
    has_a_limit: bool = False

    def below(self, answered: float, most: float = 1) -> float:
        """Return a pace below the one that was answered, and below `most` times the earlier one."""
        pace = self.before * min(most, self.speedup * answered) * BELOW_THE_LIMIT
        if self.has_slowed_twice:
            pace *= _ONCE_MORE
        return max(_SLOWEST, pace)


AS_PLANNED = Pace()


class OpenTest(NamedTuple):
    """One measurement's loss, which is or was being tested."""

    answered: float  # a low estimate of the share that was answered before the trial
    is_believed: bool
    age: int  # in intervals


@dataclass(frozen=True, slots=True)
class LimitNews:
    """What one interval's probes have shown of a responder."""

    speedup: float = 1.0  # how many times its pace it was sent, with the extra probes
    tests: tuple[OpenTest, ...] = ()
    needs_a_slower_pace: bool = False  # a smaller share is lost, so there may be a limit and loss
    shows_no_limit: bool = False  # some loss has proved to be the route's, or chance
    shows_a_limit: bool = False  # some loss has ended with the slower pace
    turns_to_tcp: bool = False
    uses_tcp: bool = False  # in the place of echoes, which it limits or filters

    def plus(self, other: "LimitNews") -> "LimitNews":
        """Add the news of another profile."""
        return LimitNews(
            speedup=max(self.speedup, other.speedup),
            tests=self.tests + other.tests,
            needs_a_slower_pace=self.needs_a_slower_pace or other.needs_a_slower_pace,
            shows_no_limit=self.shows_no_limit or other.shows_no_limit,
            shows_a_limit=self.shows_a_limit or other.shows_a_limit,
            turns_to_tcp=self.turns_to_tcp or other.turns_to_tcp,
            uses_tcp=self.uses_tcp or other.uses_tcp,
        )


NO_LIMIT_NEWS = LimitNews()
