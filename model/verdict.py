"""Verdicts: what the collector concludes."""

import re
from collections.abc import Collection
from enum import StrEnum
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, computed_field

from whichlink.model.impact import Impact
from whichlink.model.investigation import Investigation
from whichlink.model.link_info import LinkInfo
from whichlink.model.maintenance import Window
from whichlink.model.network import Network
from whichlink.model.schema import Record
from whichlink.model.symptom import Symptom, SymptomGroup
from whichlink.model.target import TargetStatus
from whichlink.model.view import View

Kind = Literal["loss", "delay", "down"]
LinkState = Literal["healthy", "faulty", "suspect", "unknown"]
WORST_FIRST: tuple[LinkState, ...] = ("faulty", "suspect", "unknown", "healthy")
NetworkState = Literal["faulty", "degraded", "unknown", "healthy"]
NETWORK_WORST_FIRST: tuple[NetworkState, ...] = ("faulty", "degraded", "unknown", "healthy")


class RouteEvidence(Record):
    """What one measurement showed. For loss, the counts may be of several intervals."""

    measurement: str
    route: tuple[str, ...]
    sent: int
    lost: int
    added_delay_ms: float | None = None
    view: View | None = None

    @property
    def route_text(self) -> str:
        route = " > ".join(self.route)
        return f"{route} ({self.view.description})" if self.view else route


class Alternative(Record):
    """Another explanation of a fault's evidence, which was weighed against it."""

    links: tuple[str, ...] = ()  # that would be bad together; none if no link would be
    cause: str  # for a person, such as "a--b and b--c together" or "chance"
    probability: float


CauseCode = Literal["corruption", "congestion", "port_down", "silent", "pending", "unknown"]


class Light(Record):
    """The power that a port's optic receives. Of several lanes, it is that of the weakest."""

    node: str
    interface: str
    dbm: float
    before_dbm: float | None = None  # before the fault, if it has fallen since

    @property
    def description(self) -> str:
        before = "" if self.before_dbm is None else f", down from {self.before_dbm:.1f} dBm"
        return f"{self.node} {self.interface} receives {self.dbm:.1f} dBm{before}"


class Cause(Record):
    """What the routers' counters say of a fault."""

    code: CauseCode
    summary: str  # for a person, such as "corruption: b Hu0/7 counts input errors"
    direction: str | None = None  # in which the packets are lost, as a->b
    node: str | None = None  # whose port shows it
    interface: str | None = None
    packets: int | None = None  # that the port has counted as lost in the last `seconds`
    seconds: float | None = None
    share: float | None = None  # of the link's packets in that direction
    light: tuple[Light, ...] | None = None  # at the link's receiving ports, where it is exported

    @property
    def description(self) -> str:
        text = self.summary
        if self.packets is not None:
            share = f", or {self.share:.2%} of the packets" if self.share is not None else ""
            text += f" ({self.packets:,} in {self.seconds or 0:.0f} s{share} on {self.direction})"
        return "; ".join([text, *(one.description for one in self.light or ())])


class Finding(Record):
    """A bad link, as one interval's inference finds it. Several links mean "one of these"."""

    links: tuple[str, ...]
    kind: Kind
    confidence: float
    loss: float | None = None
    loss_range: tuple[float, float] | None = None  # 95%
    delay_ms: float | None = None  # above the baseline
    delay_range_ms: tuple[float, float] | None = None
    delay_limit_ms: float | None = None  # if `delay_ms` is above this limit, and not the baseline
    node: str | None = None  # the router, if its links fail together
    profile: str | None = None  # of the probes that show it
    affects: str | None = None  # whom, if not everyone, such as "packets over 1,300 bytes"
    view: View | None = None  # the IP version or VRF that it is limited to, if it spares others
    suffering_flows: tuple[str, ...] | None = None  # a few 5-tuples, if it affects only some flows
    largest_passing: int | None = None  # in bytes, if probes have found an MTU black hole
    # What else it may be, while no probe of another kind confirms it; such as "r4's own answers".
    or_else: str | None = None
    or_else_probability: float | None = None
    separate_by: str | None = None  # what would tell the links apart
    withdrawn: bool | None = None  # the evidence is that the routers no longer advertise it
    where: tuple[LinkInfo, ...] | None = None  # for those of its links that have ports or labels
    accusing: tuple[RouteEvidence, ...] = ()
    clearing: tuple[RouteEvidence, ...] = ()  # rule out the accusers' other links
    alternatives: tuple[Alternative, ...] = ()  # the most probable first

    @property
    def culprit(self) -> str:
        if self.node:
            return f"router {self.node}"
        return f"one of {', '.join(self.links)}" if self.links[1:] else self.links[0]

    @property
    def certainty(self) -> float:
        """This is the probability that a link is bad, or else what `or_else` names."""
        return self.confidence + (self.or_else_probability or 0)

    @property
    def other_cause(self) -> str:
        """This is `or_else` for a person. That one is a label of alerts, and so stays as it is."""
        text = re.sub(r"'s own answers", " limiting its replies to probes", self.or_else or "")
        return re.sub(r"'s own (\"time exceeded\")", r" limiting its \1 replies", text)

    @property
    def names_one_link(self) -> bool:
        return not self.links[1:] and not self.or_else

    def located_in(self, network: Network) -> Self:
        """Add the ports and labels. Those of links that are gone stay as they were."""
        if not all(link in network.link_spellings for link in self.links):
            return self
        infos = (LinkInfo.of(network, link) for link in self.links)
        return self.model_copy(update={"where": tuple(i for i in infos if not i.is_empty) or None})

    def overlaps(self, other: "Finding") -> bool:
        """Whether the two may be the same fault."""
        return self.kind == other.kind and not set(self.links).isdisjoint(other.links)


class IncidentState(StrEnum):
    PENDING = "pending"  # it has been sighted, but not often enough; only `explain` shows it
    FIRING = "firing"
    HELD = "held"  # it has stopped, but stays open for a while since it has come back before
    RESOLVED = "resolved"


class EndReason(StrEnum):
    REPAIRED = "repaired"
    TEST_PASSED = "test_passed"
    NO_LONGER_SEEN = "no_longer_seen"
    LEVEL_SHIFT = "level_shift"
    REPLACED = "replaced"
    LINK_REMOVED = "link_removed"
    NOT_MEASURED = "not_measured"
    NODE_FORGOTTEN = "node_forgotten"
    NODE_REVOKED = "node_revoked"


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


class Span(NamedTuple):
    """A time in which a fault lasted. One that stands for several has fewer `seconds`."""

    start: float
    end: float
    seconds: float

    @classmethod
    def whole(cls, start: float, end: float) -> "Span":
        return cls(start, end, round(end - start, 3))

    @property
    def share(self) -> float:
        return min(1.0, self.seconds / (self.end - self.start)) if self.end > self.start else 1.0

    def shifted(self, seconds: float) -> "Span":
        return Span(self.start + seconds, self.end + seconds, self.seconds)


class Fault(Finding):
    """An incident as verdicts show it: its latest finding, and what its sightings add up to."""

    incident: str | None = None  # stays the same while the fault lasts or flaps
    state: IncidentState | None = None
    end_reason: EndReason | None = None
    link_ids: tuple[str, ...] | None = None  # in the order of `links`
    # For its links or router that have been renamed: the names that its alert keeps.
    alerted_as: dict[str, str] | None = None
    began: float | None = None  # Unix time of its first lost packet, as nearly as the counts tell
    since: float | None = None  # when the incident opened
    last_seen: float | None = None  # likewise, of its last one
    flaps: int | None = None  # how often it has come back
    no_evidence_since: float | None = None  # while nothing shows whether it still lasts
    peak_loss: float | None = None
    peak_delay_ms: float | None = None
    packets_sent: int | None = None  # by the measurements across it, while it has lasted
    packets_lost: int | None = None
    outages: int | None = None  # how many have ended
    outage_s: float | None = None  # their total length
    outage_times: tuple[tuple[float, float], ...] | None = None  # the last ones' starts and ends
    short: bool | None = None  # it was over before it could open, and raised no alert
    flapping: bool | None = None  # it is out again and again
    level_shift: bool | None = None  # it was closed because its delay is the new baseline
    cause: Cause | None = None  # if the collector reads the routers' counters
    impact: Impact | None = None  # by the routes as they were when it opened
    severities: tuple[Severity, ...] | None = None  # of the alerts that it has raised, in order
    planned: str | None = None  # the id of the maintenance window that covers it
    spans: tuple[Span, ...] | None = None  # without the times that it was gone or had no evidence

    @classmethod
    def of(cls, finding: Finding, **more: object) -> Self:
        return cls.model_validate(vars(finding) | more)

    @property
    def harm(self) -> tuple[bool, bool, bool, bool, int, float, float]:
        """The fault to look at first has the most."""
        return (
            not self.planned,
            self.kind == "down",
            Severity.CRITICAL in (self.severities or ()),
            self.kind == "loss",
            self.impact.customers.count if self.impact else 0,
            self.loss or 0,
            self.delay_ms or 0,
        )

    def is_on(self, link_ids: Collection[str]) -> bool:
        return any(link in link_ids for link in self.link_ids or self.links)

    def __hash__(self) -> int:
        return hash((self.incident, self.kind, self.links))


class Unexplained(Record):
    """A bad reading whose links are all cleared by others."""

    kind: Kind
    evidence: RouteEvidence
    responder: str | None = None  # the router, if just its own answers are lost or slow
    cause: str | None = None  # any other that is known, such as "r2 has no working route to h2"

    @property
    def description(self) -> str:
        cause = f"just the answers of {self.responder} are bad" if self.responder else self.cause
        return f"{self.kind} on {self.evidence.route_text}: {cause or 'no link explains it'}"


DroppedBy = Literal[
    "destination", "port", "source", "conversation", "connection", "protocol", "state"
]


class SelectiveDrop(Record):
    """Traffic that is dropped for its addresses or ports, as by a filter. No link is at fault."""

    source: str  # an edge node, as is `target`
    target: str
    route: tuple[str, ...]  # on which it goes missing
    by: DroppedBy  # a conversation is all that two hosts exchange on one port
    count: int  # of such destinations, ports and so on, among the sampled packets
    share: float  # of the packets from `source` to `target`
    names: tuple[str, ...] = ()  # some of them, if a tap has --name-traffic
    description: str


class RouteChange(Record):
    """A measurement whose packets have left its planned route, so that it gives no evidence."""

    measurement: str
    route: tuple[str, ...]  # as planned
    hop: int | None = None  # where it is known to differ
    old: str  # the router or tap that was planned there; or the route's length
    new: str | None = None

    @property
    def description(self) -> str:
        route = " > ".join(self.route)
        if self.new is None:
            return f"{route} arrives without passing the tap {self.old}"
        if self.hop is None:
            return f"{route} takes {self.new}, not {self.old}"
        return f"{route} has {self.new} at hop {self.hop}, not {self.old}"


class RouteDifference(Record):
    """A route of the plan, and the other one that traces show in its place."""

    planned: tuple[str, ...]
    traced: tuple[str, ...]  # a router that the file lacks goes by its address, or by "*"

    @property
    def description(self) -> str:
        return f"the file has {' > '.join(self.planned)}, but probes take {' > '.join(self.traced)}"


class Topology(Record):
    """How the collector keeps up with the network, if it follows it."""

    plan: str  # its fingerprint
    edition: str = ""  # changes with the plan, and also with its ports and labels
    planned_at: float
    read_errors: int = 0
    problem: str | None = None  # while the last attempt to read or plan has failed
    lost_links: tuple[str, ...] = ()  # that the first plan covered, and this one does not
    restored_by: tuple[str, ...] = ()  # where more monitors would cover them again
    differences: tuple[RouteDifference, ...] = ()
    warnings: tuple[str, ...] = ()  # of settings that the network has outdated
    exploring: bool | None = None  # under discovery: whether traces are still finding links
    unreached: tuple[str, ...] = ()  # under discovery: the agents or targets that no trace gets to


class CounterStatus(Record):
    """How well the routers' counters can be read."""

    problem: str | None = None  # while Prometheus gives no answer that can be used
    warning: str | None = None  # while it says that its answers may be partial
    ports: int = 0  # that the network file names
    found: int = 0  # those of them for which Prometheus has series
    missing: tuple[str, ...] = ()  # the first few of the others


class PathStatus(Record):
    """One measurement, or one direction of it: its totals, and its recent delay."""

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
    reason: str | None = None  # why it is unknown: one of the codes in `reasons`
    detail: str | None = None  # the same in words, with what to do
    loss: float | None = None
    delay_ms: float | None = None
    added_delay_ms: float | None = None
    loss_below: float | None = None  # if it is healthy: the loss that is ruled out at 95%...
    loss_below_s: float | None = None  # ...by the packets of the last so many seconds


class LinkSum(Record):
    """Links whose own delay and loss cannot be solved for, but their total can."""

    links: tuple[str, ...]
    loss: float | None = None
    delay_ms: float | None = None


class AgentTrouble(Record):
    """Something that keeps an agent from measuring, as it says itself or as other taps show."""

    agent: str
    reason: str
    detail: str


class AgentHealth(Record):
    name: str
    up: bool
    last_heard: float | None = None  # Unix time
    clock_offset_s: float | None = None  # ahead of the collector's; too low by the transit time
    spooled: int = 0
    dropped: int = 0
    reports: dict[str, int]  # by fate
    frames: dict[str, int]  # by fate
    unanswered_probes: int = 0  # others' probes that were too short for a reply
    troubles: tuple[AgentTrouble, ...] = ()


class Incident(Record):
    """An open fault as it was last seen, or a closed one with the figures of its peak."""

    id: str
    opened: float  # Unix time
    closed: float | None = None
    late: bool = False  # found afterwards in spooled reports, and so never in the metrics
    fault: Fault

    @property
    def began(self) -> float:
        return self.fault.began or self.opened

    @property
    def ended(self) -> float | None:
        """This is when the fault was last seen, if the incident has closed."""
        if self.closed is None or self.fault.level_shift:
            return self.closed
        return self.fault.last_seen or self.closed

    def overlaps(self, start: float, end: float) -> bool:
        return self.began <= end and (self.ended is None or self.ended >= start)


class Verdict(Record):
    """The state of the whole network after one interval."""

    interval: int
    interval_s: float
    mode: Literal["detecting", "diagnosing"]
    watched: int  # measurements that the agents are asked for
    learning: int  # measurements that have no delay baseline yet, and will get one by waiting
    violations: tuple[str, ...]  # measurements over a threshold
    faults: tuple[Fault, ...]  # the most harmful first
    links: dict[str, LinkStatus]
    agents: dict[str, bool]  # whether each is up
    symptoms: tuple[Symptom, ...] = ()  # the unexplained ones first, and of those the worst
    targets: tuple[TargetStatus, ...] = ()  # one for each agent and outside target
    unweighed: int = 0  # suspects for which the search had no time; they come in later intervals
    symptoms_left_out: int = 0  # since there are too many to list
    symptom_groups: tuple[SymptomGroup, ...] = ()  # of the pairs that no incident explains
    investigations: tuple[Investigation, ...] = ()  # at most one for each profile
    maintenance: tuple[Window, ...] = ()  # the windows that are on in this interval
    caveats: tuple[str, ...] = ()  # what the settings leave unwatched, in whole sentences
    plan: str | None = None  # in the API: its name, if the collector has several
    ended: tuple[Incident, ...] = ()  # those that closed in this interval, and short outages
    troubles: tuple[AgentTrouble, ...] = ()
    unexplained: tuple[Unexplained, ...] = ()
    selective_drops: tuple[SelectiveDrop, ...] = ()
    route_changes: tuple[RouteChange, ...] = ()
    policed: tuple[str, ...] = ()  # routers that have been found to limit their own answers
    topology: Topology | None = None
    counters: CounterStatus | None = None
    shard: int | None = None  # of so many `shards`; `links` are then only its own
    shards: int | None = None
    sums: tuple[LinkSum, ...] = ()
    profiles: dict[str, dict[str, LinkStatus]] = Field(default_factory=dict)  # if there are several
    clock_steps_ms: dict[str, float] = Field(default_factory=dict)  # each tap's last, if any
    paths: tuple[PathStatus, ...] = ()
    flows: tuple[FlowEstimate, ...] = ()

    @computed_field  # type: ignore[prop-decorator]
    @property
    def state(self) -> NetworkState:
        if self.faults:
            return "faulty"
        if self.symptoms:
            return "degraded"
        is_any_known = any(link.state != "unknown" for link in self.links.values())
        return "healthy" if is_any_known else "unknown"

    def links_in(self, state: LinkState) -> list[str]:
        return [name for name, link in self.links.items() if link.state == state]

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)
