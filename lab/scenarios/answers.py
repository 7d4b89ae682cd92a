"""The right answer to a scenario: things that whichlink must say, and by when."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from whichlink.lab.events.base import Seconds
from whichlink.model.reasons import Reason
from whichlink.model.schema import PlacedError, TypedRecord
from whichlink.model.verdict import EndReason, Kind

ALL = "all"

Names = Annotated[
    tuple[str, ...],
    Field(min_length=1),
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
]


class Expectation(TypedRecord):
    @property
    def links(self) -> tuple[str, ...]:
        """The links that it names, as whichlink was told of them."""
        return ()


class Timed(Expectation):
    """It must hold in some interval that ends between `after` and `by`.

    With `until`, it must hold in every interval that ends from `by` to `until`.
    """

    after: Seconds = 0.0
    by: Seconds | None = None  # None means the end of the run
    until: Seconds | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.by is not None and self.by <= self.after:
            raise PlacedError(("by",), "this must be later than 'after'")
        if self.until is not None and (self.by is None or self.until < self.by):
            raise PlacedError(("until",), "this needs a 'by' that is no later")
        return self


class Accusation(Expectation):
    """One fault holds all the links that are named."""

    kind: Kind | None = None
    among: int | None = Field(default=None, ge=1)  # the most links that the fault may name
    flapping: bool | None = None
    affects: str | None = None  # in the fault's own words
    confirmed: bool | None = None  # false if the fault must name another possible cause


class OpenFault(Timed, Accusation):
    fault: Names

    @property
    def links(self) -> tuple[str, ...]:
        return self.fault


class PastIncident(Accusation):
    """The history holds such an incident when the run ends."""

    incident: Names
    short: bool | None = None
    closed: bool | None = None
    end_reason: EndReason | None = None
    count: int | None = Field(default=None, ge=1)  # of all incidents that name these links

    @property
    def links(self) -> tuple[str, ...]:
        return self.incident

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.end_reason and self.closed is False:
            raise PlacedError(("end_reason",), "only a closed incident has one")
        return self


class Healthy(Timed):
    healthy: Names  # or "all"

    @property
    def links(self) -> tuple[str, ...]:
        return self.healthy


class Unknown(Timed):
    unknown: Names  # or "all"
    reason: Reason | None = None

    @property
    def links(self) -> tuple[str, ...]:
        return self.unknown


class Trouble(Timed):
    trouble: str  # the agent that has it
    reason: Reason | None = None


class Shows(Timed):
    shows: str  # a key of the verdict, which must not be empty


class Quiet(Expectation):
    quiet: str  # a key of the verdict, which must be empty all the time


_BY_KEY: dict[str, type[Expectation]] = {
    "fault": OpenFault,
    "incident": PastIncident,
    "healthy": Healthy,
    "unknown": Unknown,
    "trouble": Trouble,
    "shows": Shows,
    "quiet": Quiet,
}


def _by_key(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    if len(keys := [key for key in _BY_KEY if key in data]) != 1:
        raise ValueError(f"expected just one of the keys {', '.join(_BY_KEY)}")
    return _BY_KEY[keys[0]].model_validate(data)


AnyExpectation = Annotated[SerializeAsAny[Expectation], BeforeValidator(_by_key)]
