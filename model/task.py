"""Tasks: what the collector asks of an agent."""

from typing import Annotated, Literal

from pydantic import Field, IPvAnyAddress, IPvAnyNetwork, field_serializer

from whichlink.model.schema import Record

Flow = tuple[str, str]
"""The traffic from one edge node's prefixes to another's."""

DIGEST_KEY_BYTES = 16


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
    samples_per_flow: int = Field(ge=1, le=4096)  # in one report, at most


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
