"""The answer to "is it the network?" for one pair of places and one span of time."""

from typing import Any

from pydantic import Field

from whichlink.model.schema import Record
from whichlink.model.verdict import Incident, NetworkState


class PathFigures(Record):
    """What was measured in some time. For probes, the delays are round trips."""

    state: NetworkState
    measured: bool  # or else the figures are put together from the links on the route
    seconds: float  # of that time, that had any packets
    sent: int
    lost: int
    excused: int  # of the lost: put down to a router's own answers, a filter or a mirror
    doubted: int  # of the lost: may have been such too
    worst_loss: float | None  # the share in the worst interval, without the excused
    delay_ms: float | None  # the mean of the intervals' medians
    worst_delay_ms: float | None  # the highest of those medians
    added_delay_ms: float | None  # the most that a median was above its baseline
    min_delay_ms: float | None
    p99_delay_ms: float | None  # the highest 99th percentile of any interval
    jitter_ms: float | None


class PathPoint(PathFigures):
    time: float  # Unix time of its start


class PathRoute(Record):
    route: tuple[str, ...]  # empty while packets had left the planned route for an unknown one
    start: float
    end: float


class PathAnswer(PathFigures):
    """Its own figures are those of the whole span."""

    source: str = Field(alias="from")  # a node, as is `target`
    target: str = Field(alias="to")
    pairs: int  # of nodes that the two places stand for; this is the worst
    has_all_pairs: bool  # or else there were too many to look at
    plan: str
    profile: str | None
    round_trips: bool
    simulated: bool
    start: float
    end: float
    point_s: float  # the length of each point
    loss_below: float | None  # if it was healthy
    usual_loss: float | None  # these two are of the week before
    usual_delay_ms: float | None
    unknown_links: tuple[str, ...]  # on the route, that have no figures to put together
    routes: tuple[PathRoute, ...]
    incidents: tuple[Incident, ...]
    points: tuple[PathPoint, ...]

    def as_data(self) -> dict[str, Any]:
        """Its own keys are always there, so that a point has the same ones as any other."""
        evidence = {"fault": {"accusing", "clearing", "alternatives"}}
        incidents = [
            one.model_dump(mode="json", exclude=evidence, exclude_none=True)
            for one in self.incidents
        ]
        return self.model_dump(mode="json", exclude={"incidents"}) | {"incidents": incidents}
