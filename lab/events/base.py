"""What all events share: when they happen, and quantities as people type them."""

import math
import re
from collections.abc import Callable, Iterator
from itertools import count
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from whichlink.model.errors import InputError
from whichlink.model.quantities import parse_milliseconds, parse_share
from whichlink.model.schema import PlacedError, TypedRecord
from whichlink.model.task import Port

_BITS = {"kbit": 1e3, "mbit": 1e6, "gbit": 1e9}
_SHORTEST_S = 0.1  # changing the rules of a wire takes some tens of milliseconds


def _typed(parse: Callable[[str], float]) -> BeforeValidator:
    """A file's values are all text. A number comes from a record that was dumped."""
    return BeforeValidator(lambda value: value if type(value) is float else parse(str(value)))


def _parse_share(text: str) -> float:
    if not 0 < (share := parse_share(text)) <= 1:
        raise InputError(f"expected more than 0% and at most 100%, got {text!r}")
    return share


def _parse_bit_rate(text: str) -> float:
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmg]bit)(/s)?\s*", text.lower())
    if not found:
        raise InputError(f"expected a bit rate such as 2Mbit, got {text!r}")
    return float(found[1]) * _BITS[found[2]]


Share = Annotated[float, _typed(_parse_share)]
Seconds = Annotated[float, Field(ge=0, le=86400), _typed(lambda t: parse_milliseconds(t) / 1000)]
BitRate = Annotated[float, Field(ge=1e4, le=1e10), _typed(_parse_bit_rate)]
Rate = Annotated[float, Field(ge=0.01, le=20_000)]  # a second
PacketBytes = Annotated[int, Field(ge=68, le=9000)]
IpProtocol = Literal["tcp", "udp", "icmp", "echo", "time-exceeded", "unreachable"]


class Event(TypedRecord):
    """Something that holds for a while. Times count from the end of whichlink's warm-up."""

    kind: str
    at: Seconds | None = None  # None means from before whichlink starts
    length: Seconds | None = Field(default=None, alias="for")  # None means for good
    until: Seconds | None = None  # the end of one that holds from before whichlink starts
    every: Seconds | None = None
    times: int | None = Field(default=None, ge=1)

    def changes(self) -> Iterator[tuple[float, bool]]:
        """Each time at which the event starts or stops, and whether it starts then."""
        if self.at is None:
            yield -math.inf, True
            if self.until is not None:
                yield self.until, False
            return
        for number in range(self.times) if self.times else count() if self.every else [0]:
            yield (start := self.at + number * (self.every or 0)), True
            if self.length is not None:
                yield start + self.length, False

    def holds_at(self, time: float) -> bool:
        if self.at is None:
            return self.until is None or time < self.until
        if (elapsed := time - self.at) < 0:
            return False
        if self.every:
            number, elapsed = divmod(elapsed, self.every)
            if self.times and number >= self.times:
                return False
        return self.length is None or elapsed < self.length

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.until is not None and self.at is not None:
            raise PlacedError(("until",), "with 'at', give the event's length as 'for'")
        if self.until is not None and self.every is not None:
            raise PlacedError(("every",), "an event with 'until' happens only once")
        if self.length is not None and self.at is None:
            raise PlacedError(("for",), "this needs 'at', the time when the event starts")
        if self.length is not None and self.length < _SHORTEST_S:
            raise PlacedError(("for",), f"this must be at least {_SHORTEST_S}s")
        if self.every is not None and self.every < (self.length or math.inf) + _SHORTEST_S / 2:
            raise PlacedError(("every",), "this needs a 'for' that is shorter")
        if self.times and not self.every:
            raise PlacedError(("times",), "this needs 'every'")
        return self


class Selective(Event):
    """An event that may touch only some packets."""

    family: Literal["ipv4", "ipv6"] | None = None
    protocol: IpProtocol | None = None
    port: Port | None = None  # the destination's, of TCP or UDP
    larger_than: PacketBytes | None = None  # with the IP header

    def selects_family(self, ip_version: int) -> bool:
        return self.family in (None, f"ipv{ip_version}")

    def selects(self, protocol: str, port: int, size: int) -> bool:
        is_icmp = protocol not in ("tcp", "udp")
        return (
            (self.protocol in (None, protocol) or (self.protocol == "icmp" and is_icmp))
            and self.port in (None, port)
            and size > (self.larger_than or 0)
        )

    @model_validator(mode="after")
    def _check_port(self) -> Self:
        if self.port and self.protocol not in (None, "tcp", "udp"):
            raise PlacedError(("port",), f"{self.protocol} has no ports")
        return self


def by_kind(kinds: dict[str, type[Event]]) -> BeforeValidator:
    """Read a mapping as the class that its `kind` names."""

    def read(data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if not isinstance(kind := data.get("kind"), str) or kind not in kinds:
            said = "this is required" if kind is None else f"unknown kind {kind!r:.60}"
            raise PlacedError(("kind",), f"{said}; the kinds are {', '.join(kinds)}")
        return kinds[kind].model_validate(data)

    return BeforeValidator(read)
