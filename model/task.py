"""Tasks: what the collector asks of an agent."""

from typing import Annotated, Literal, Self

from pydantic import Field, IPvAnyAddress, IPvAnyNetwork, field_serializer, model_validator

from whichlink.model.schema import Record

Flow = tuple[str, str]
"""The traffic from one edge node's prefixes to another's."""

DIGEST_KEY_BYTES = 16

Share = Annotated[float, Field(ge=0, le=1)]


class PrefixOwner(Record):
    prefix: IPvAnyNetwork
    node: str | None  # None: these addresses are in no flow, though a shorter prefix holds them

    @field_serializer("prefix")
    def _as_text(self, prefix: object) -> str:
        return str(prefix)


class TapTask(Record):
    kind: Literal["tap"] = "tap"
    interface: str | None = None
    digest_key: bytes = Field(min_length=DIGEST_KEY_BYTES, max_length=DIGEST_KEY_BYTES)
    prefixes: tuple[PrefixOwner, ...]
    flows: tuple[Flow, ...]
    samples_per_flow: int = Field(ge=0, le=4096)  # by digest, in one report
    # For each flow, where between 0 and 1 a packet's digest must fall for it to count.
    shares: tuple[tuple[Share, Share], ...] | None = None

    @model_validator(mode="after")
    def _check_shares(self) -> Self:
        if self.shares is not None and len(self.shares) != len(self.flows):
            raise ValueError("there must be a share for each flow")
        return self


class TtlTarget(Record):
    """Probe `address` with TTL `hops` - 1 (the near probe) and `hops` (the far probe)."""

    measurement: str
    address: IPvAnyAddress
    hops: int = Field(ge=1, le=255)

    @field_serializer("address")
    def _as_text(self, address: object) -> str:
        return str(address)


class TtlTask(Record):
    kind: Literal["ttl"] = "ttl"
    targets: tuple[TtlTarget, ...]
    pairs_per_interval: int = Field(ge=1, le=1000)
    timeout_s: float = Field(gt=0, le=60)


Task = Annotated[TapTask | TtlTask, Field(discriminator="kind")]
