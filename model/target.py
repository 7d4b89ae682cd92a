"""A target is an address that runs no agent. Its status is what one agent measures of it."""

from typing import Literal

from whichlink.model.schema import Record
from whichlink.model.task import Port, ProbeProtocol

TargetState = Literal["loop", "unreachable", "lossy", "slow", "unknown", "ok"]
TARGET_STATES: tuple[TargetState, ...] = ("loop", "unreachable", "lossy", "slow", "unknown", "ok")

Obstacle = Literal["no_route", "refused"]
"""What a router has said of a target's probes."""


class Target(Record):
    text: str  # as it was typed
    address: str
    name: str | None = None  # the host name, if one was typed
    protocol: ProbeProtocol | None = None  # None: echoes, or else TCP if those are ignored
    port: Port
    former_address: str | None = None  # if its name has moved
    other_texts: tuple[str, ...] = ()  # further targets that have the same address


class HopStatus(Record):
    """One router on a route, or the target at its end. Counts are since the start."""

    ttl: int
    address: str | None = None  # None if no router answers at this distance
    link: str | None = None  # that leads to it, once the route is on the map
    sent: int = 0
    lost: int = 0
    best_ms: float | None = None
    median_ms: float | None = None
    worst_ms: float | None = None
    jitter_ms: float | None = None  # the mean change from one round trip to the next
    mpls_labels: tuple[int, ...] | None = None
    by_own_flow: bool | None = None  # or else the figures are of probes to the router itself
    is_limited: bool | None = None  # it holds back its answers, so its loss is no link's
    name: str | None = None  # these three are filled in by `watch`
    as_number: int | None = None
    owner: str | None = None


class SlowestStretch(Record):
    """Where the most of a round trip is added. Silent routers may lie between its ends."""

    start: str | None = None  # an address; None for the agent's own host
    end: str
    added_ms: float
    varies: bool  # as a queue does, and distance does not


class TargetStatus(Record):
    target: str  # as it was typed
    address: str
    source: str  # the agent
    state: TargetState
    protocol: ProbeProtocol
    port: int | None = None
    sent: int = 0  # since the start, as is `lost`
    lost: int = 0
    loss: float | None = None  # lately, as is the median round trip
    delay_ms: float | None = None
    slowest_link: str | None = None
    slowest: SlowestStretch | None = None
    at: str | None = None  # if it is unreachable or in a loop: the last router that answers
    obstacle: Obstacle | None = None
    incidents: tuple[str, ...] = ()  # the open ones on its routes
    is_port_closed: bool | None = None  # the answers are TCP resets
    ignores_pings: bool | None = None
    former_address: str | None = None
    route_changes: int = 0  # since the start
    is_flapping: bool | None = None
    routes: tuple[tuple[HopStatus, ...], ...] = ()  # several under ECMP, or while they flap
