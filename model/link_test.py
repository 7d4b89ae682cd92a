"""The answer to "is this link clean?", from probes that were sent to find out."""

from enum import StrEnum

from whichlink.model.schema import Record

DEFAULT_LENGTH_S = 300.0  # at the most, since a test without a length ends once it is sure
LONGEST_S = 3600.0


class Outcome(StrEnum):
    """The earlier of these outweigh the later."""

    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    PASS = "pass"


class TestedDirection(Record):
    direction: str  # as a->b
    result: Outcome
    sent: int = 0
    lost: int = 0
    loss_below: float | None = None  # that the probes rule out, with 95% confidence
    full_size: int | None = None  # in bytes, of half of the probes
    is_round_trip: bool | None = None  # so the counts are of both directions together
    way: str | None = None  # how the probes were made to cross it
    detail: str | None = None  # why it has not passed, and what would help


class LinkTest(Record):
    id: str
    link: str
    result: Outcome | None = None  # None while it runs
    loss_below: float | None = None  # in both directions
    seconds: float = 0.0  # for which it has run
    directions: tuple[TestedDirection, ...] = ()
    caveat: str | None = None
    ended_incidents: tuple[str, ...] = ()
