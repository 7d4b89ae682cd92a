"""Verdicts: what the collector concludes."""

from typing import Any, Literal

from pydantic import Field

from whichlink.model.schema import Record

Kind = Literal["loss", "delay", "down"]
LinkState = Literal["healthy", "faulty", "suspect", "unknown"]


class Evidence(Record):
    """What one measurement showed in one interval."""

    measurement: str
    route: tuple[str, ...]
    sent: int
    lost: int
    added_delay_ms: float | None = None


class Fault(Record):
    """A bad link. Several links mean "one of these"."""

    links: tuple[str, ...]
    kind: Kind
    confidence: float
    loss: float | None = None
    delay_ms: float | None = None  # above the baseline
    accusing: tuple[Evidence, ...] = ()
    clearing: tuple[Evidence, ...] = ()  # rule out the accusers' other links

    def overlaps(self, other: "Fault") -> bool:
        """Whether the two may be the same fault."""
        return self.kind == other.kind and not set(self.links).isdisjoint(other.links)


class PathStatus(Record):
    """One measurement between taps: its totals, and its recent one-way delay."""

    measurement: str
    route: tuple[str, ...]
    sent: int
    lost: int
    delay_ms: dict[str, float]  # by quantile
    jitter_ms: float | None = None  # the mean difference in delay between successive samples


class FlowEstimate(Record):
    """A flow's totals over the seconds in which it was sampled, with their standard errors."""

    source: str
    target: str
    seconds: float
    packets: float
    packets_error: float
    bytes: float
    bytes_error: float


class LinkStatus(Record):
    state: LinkState
    loss: float | None = None
    delay_ms: float | None = None
    added_delay_ms: float | None = None


class Verdict(Record):
    """The state of the whole network after one interval."""

    interval: int
    interval_s: float
    mode: Literal["detecting", "diagnosing"]
    watched: int  # measurements that the agents are asked for
    learning: int  # measurements that have no delay baseline yet
    violations: tuple[str, ...]  # measurements over a threshold
    faults: tuple[Fault, ...]
    links: dict[str, LinkStatus]
    agents: dict[str, bool]  # whether each is up
    clock_steps_ms: dict[str, float] = Field(default_factory=dict)  # each tap's last, if any
    paths: tuple[PathStatus, ...] = ()
    flows: tuple[FlowEstimate, ...] = ()

    def links_in(self, state: LinkState) -> list[str]:
        return [name for name, link in self.links.items() if link.state == state]

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)
