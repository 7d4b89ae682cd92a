"""Results: what an agent saw in one interval."""

import builtins
import struct
from typing import Annotated, Literal, NamedTuple

from pydantic import Field, field_validator

from whichlink.model.schema import Record
from whichlink.model.task import Flow

_SAMPLE = struct.Struct("<QqQ")

EDGE_SAMPLES = 8
"""A count's first packets, and an interval's last, are samples whatever their digests."""

Nanoseconds = Annotated[int, Field(ge=0, lt=2**63)]

SkipReason = Annotated[str, Field(max_length=40)]


class Sample(NamedTuple):
    """One packet that every tap on its way is likely to pick."""

    digest: int
    time_ns: int
    position: int  # the flow's running count, this packet included


class FlowCount(Record):
    flow: Flow
    since_ns: Nanoseconds  # when the running count began; a new value voids all earlier ones
    packets: int = Field(ge=0)  # the running count
    packed_samples: builtins.bytes  # `Sample`s as little-endian 64-bit integers
    bytes: int = Field(default=0, ge=0)  # running too, but only where the task gives shares
    squared_bytes: float = Field(default=0, ge=0)  # the sum of each packet's, for the variance
    oversized: int = Field(default=0, ge=0)  # in this interval; they show offloading

    @property
    def samples(self) -> list[Sample]:
        return [Sample(*fields) for fields in _SAMPLE.iter_unpack(self.packed_samples)]

    @field_validator("packed_samples")
    @classmethod
    def _check_length(cls, packed: builtins.bytes) -> builtins.bytes:
        if len(packed) % _SAMPLE.size:
            raise ValueError(f"{len(packed)} bytes are no whole number of samples")
        return packed


class TapResult(Record):
    kind: Literal["tap"] = "tap"
    start_ns: Nanoseconds
    end_ns: Nanoseconds  # every frame before this time has been counted
    frames: int = Field(ge=0)  # all that the mirror delivered, in a watched flow or not
    dropped: int = Field(ge=0)  # frames that the tap was too slow to take
    duplicates: int = Field(default=0, ge=0)
    skipped: dict[SkipReason, Annotated[int, Field(ge=0)]] = Field(
        default_factory=dict, max_length=32
    )
    flows: tuple[FlowCount, ...]


ReplyKind = Literal["echo", "expired", "unreachable"]


class Reply(Record):
    kind: ReplyKind
    replier: str  # the source address of the reply
    rtt_ns: Nanoseconds


class ProbePair(Record):
    """Two probes sent back to back. A link at the station itself needs no near probe."""

    near: Reply | None
    far: Reply | None


class TtlResult(Record):
    kind: Literal["ttl"] = "ttl"
    pairs: dict[str, tuple[ProbePair, ...]]  # by measurement: those answered or given up on


Result = Annotated[TapResult | TtlResult, Field(discriminator="kind")]
