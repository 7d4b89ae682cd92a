"""Tasks: what the collector asks of an agent."""

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from math import isclose
from typing import Annotated, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    Field,
    IPvAnyAddress,
    IPvAnyNetwork,
    PlainSerializer,
    WrapValidator,
    model_validator,
)

from whichlink.model.digests import COUNTING
from whichlink.model.schema import BulkRecord, Record
from whichlink.model.view import MOST_VRFS, VrfName

Flow = tuple[str, str]
"""The traffic from one edge node's prefixes to another's."""

DIGEST_KEY_BYTES = 16
MOST_SAMPLES, MOST_NAMES = 8192, 64
MOST_ONE_IN = 4096

Hash = Annotated[int, Field(ge=0, lt=2**32)]
Share = Annotated[float, Field(ge=0, le=1)]
OneIn = Annotated[int, Field(ge=1, le=MOST_ONE_IN)]
"""A sampling rate: one connection in so many counts."""


def _unless_parsed(*kinds: type) -> WrapValidator:
    """A large plan's tasks name the same few addresses again and again, and so share them."""
    return WrapValidator(lambda value, parse: value if type(value) in kinds else parse(value))


WireAddress = Annotated[
    IPvAnyAddress, _unless_parsed(IPv4Address, IPv6Address), PlainSerializer(str)
]
WirePrefix = Annotated[
    IPvAnyNetwork, _unless_parsed(IPv4Network, IPv6Network), PlainSerializer(str)
]
Port = Annotated[int, Field(ge=1, le=65535)]
Ttl = Annotated[int, Field(ge=1, le=255)]
ProbeProtocol = Literal["icmp", "udp", "tcp"]

STAMP_PORT = 862
CLOSED_PORT = 33434  # traceroute's, on which nothing should listen
MAX_PROBE_BYTES = 9000
FULL_SIZE_ONE_IN = 16  # of a stream's probes
LIVE_FLOWS, NEW_FLOWS = 32, 16
"""A stream's probes take turns on so many flows, of which so many are replaced in each interval."""
SOURCE_ROUTE_HOPS = {4: 10, 6: 32}
"""By IP version. An IPv4 option holds 9 hops before the last. An SRv6 probe carries both its
routes, and must fit the 1,280 bytes that every IPv6 link takes."""


class PrefixOwner(Record):
    prefix: WirePrefix
    node: str | None  # None: these addresses are in no flow, though a shorter prefix holds them


class CloserLook(Record):
    """How a tap is to watch one flow, where that differs from the others."""

    flow: Flow
    samples: int = Field(ge=0, le=MOST_SAMPLES)
    by_sequence: bool = False  # count TCP's bytes, since offloading cuts or merges its packets
    digest_without: int = Field(default=0, ge=0, le=255)  # the fields that are `Rewritten`


class FlowRates(Record):
    """A tap keeps a running count of the flow at each of these rates."""

    flow: Flow
    one_in: tuple[OneIn, ...] = Field(min_length=1)


class TapTask(Record):
    kind: Literal["tap"] = "tap"
    interface: str | None = None
    digest_key: bytes = Field(min_length=DIGEST_KEY_BYTES, max_length=DIGEST_KEY_BYTES)
    prefixes: tuple[PrefixOwner, ...]
    flows: tuple[Flow, ...]
    samples_per_flow: int = Field(ge=0, le=4096)  # by digest, in one report
    microflows: bool = False  # a digest's last bits are then a hash of the addresses and ports
    # For each flow, where between 0 and 1 a packet's digest must fall for it to count.
    shares: tuple[tuple[Share, Share], ...] | None = None
    # Agents of the first release ignore the rest.
    counting: Annotated[int, Field(ge=1), AfterValidator(lambda rules: min(rules, COUNTING))] = 1
    closer_looks: tuple[CloserLook, ...] = ()
    home: str | None = None  # report which nodes this one sends to
    wanted_names: tuple[Hash, ...] = Field(default=(), max_length=MOST_NAMES)
    one_in: OneIn = 1
    other_rates: tuple[FlowRates, ...] = ()

    def rates_by_flow(self) -> dict[Flow, frozenset[int]]:
        usual = frozenset([self.one_in])
        others = {one.flow: frozenset(one.one_in) for one in self.other_rates}
        return {flow: others.get(flow, usual) for flow in self.flows}

    @model_validator(mode="after")
    def _check_shares(self) -> Self:
        if self.shares is not None and len(self.shares) != len(self.flows):
            raise ValueError("there must be a share for each flow")
        return self


class Stream(BulkRecord):
    """The probes of one measurement."""

    id: str
    address: WireAddress
    source: WireAddress | None = None  # used if the agent's host has this address
    rate: float = Field(gt=0, le=100_000)  # probes a second
    size: int = Field(default=0, ge=0, le=MAX_PROBE_BYTES)  # of the IP packet; 0 is the least
    dscp: int = Field(default=0, ge=0, le=63)
    plain: bool = False  # it needs no full-size probes and no second opinions
    extra_rate: float = Field(default=0, ge=0)  # the part of `rate` that an investigation has added

    @property
    def addresses(self) -> tuple[WireAddress, ...]:
        """All addresses that the stream's packets are sent to."""
        return (self.address,)


AnyStream = TypeVar("AnyStream", bound=Stream)


class TtlStream(Stream):
    """Far probes have a TTL of `hops`. The few near probes take each of `near_ttls` in turn."""

    hops: Ttl
    near_ttls: tuple[Ttl, ...] = ()
    near_router: str = ""  # streams that name the same one share its allowance of near probes
    flow: int = Field(default=0, ge=0, le=0xFFFF)  # sets the checksum and the IPv6 flow label
    # Agents of the first release ignore the rest.
    pinned: bool = False  # all probes keep to `flow`, since others would take other branches
    other_address: WireAddress | None = None  # of the same router, for a second opinion
    trial: int = 0  # above 0 while the rate is lowered to test a loss; each test has its number
    with_tcp: bool = False  # most probes are to be TCP, if the router answers that
    protocol: ProbeProtocol = "icmp"
    port: Port = CLOSED_PORT  # unless the protocol is ICMP
    short_ttl: Ttl | None = None  # one that cannot reach the target, if there are no `near_ttls`
    # Only agents that report on a STAMP task's `echoes` know the rest.
    is_target: bool = False  # only an answer from `address` itself counts
    expires_at: WireAddress | None = None  # the router whose "time exceeded" is the answer
    source_ports: tuple[Port, ...] = ()  # or ICMP identifiers; the probes keep to these flows


class StampStream(Stream):
    port: Port = STAMP_PORT
    source_port: Port | None = None  # if the reflector answers no other
    # In the place of that port, the probes take turns on `LIVE_FLOWS` ports from this one on.
    first_source_port: int | None = Field(default=None, ge=1, le=65536 - LIVE_FLOWS)
    via: tuple[WireAddress, ...] = ()  # the source route before `address`
    return_via: tuple[WireAddress, ...] = ()  # for SRv6, the replies' route before `source`

    @property
    def addresses(self) -> tuple[WireAddress, ...]:
        return (*self.via, self.address, *self.return_via)

    @model_validator(mode="after")
    def _check_route(self) -> Self:
        version = self.address.version
        if any(address.version != version for address in self.addresses):
            raise ValueError("a route mixes IPv4 and IPv6")
        if max(len(self.via), len(self.return_via)) >= SOURCE_ROUTE_HOPS[version]:
            raise ValueError(f"a route has over {SOURCE_ROUTE_HOPS[version]} hops")
        return self


class TtlTask(Record):
    kind: Literal["ttl"] = "ttl"
    streams: tuple[TtlStream, ...]
    timeout_s: float = Field(gt=0, le=60)
    vrfs: "dict[VrfName, TtlTask] | None" = Field(default=None, max_length=MOST_VRFS)


class StampTask(Record):
    kind: Literal["stamp"] = "stamp"
    streams: tuple[StampStream, ...]
    timeout_s: float = Field(gt=0, le=60)
    port: Port = STAMP_PORT  # to reflect on
    peers: tuple[WirePrefix, ...] = ()  # to reflect for
    echoes: TtlTask | None = None  # for targets that run no agent, and the routers before them
    vrfs: "dict[VrfName, StampTask] | None" = Field(default=None, max_length=MOST_VRFS)


Task = Annotated[TapTask | TtlTask | StampTask, Field(discriminator="kind")]


def joined(tasks: Sequence[Task], stale: Sequence[Task] = ()) -> Task:
    """Return the first task, with whatever the others ask for beyond it.

    Collectors that are silent have their `stale` tasks carried on, but no say in the others'.
    """
    first, others = tasks[0], [*tasks[1:], *stale]
    if not others:
        return first
    if isinstance(first, TapTask):
        live, silent = ([t for t in own if isinstance(t, TapTask)] for own in (tasks, stale))
        return _joined_taps(live, silent)
    streams: dict[str, Stream] = {}
    for number, task in enumerate((first, *others)):
        for stream in task.streams if isinstance(task, type(first)) else ():
            known = streams.setdefault(stream.id, stream)
            if known != stream and number < len(tasks):
                streams[stream.id] = _joined_stream(known, stream)
    if isinstance(first, StampTask):
        stamps = [task for task in (first, *others) if isinstance(task, StampTask)]
        peers = list({peer: None for one in stamps for peer in one.peers})
        echoes = [one.echoes for one in stamps if one.echoes]
        first = first.with_fields(peers=peers, echoes=joined(echoes) if echoes else None)
    asked, carried_on = (_by_vrf(own, type(first)) for own in (tasks, stale))
    vrfs = {name: joined(own, carried_on.pop(name, ())) for name, own in asked.items()}
    vrfs |= {name: joined(own) for name, own in carried_on.items()}
    kept = dict(list(vrfs.items())[:MOST_VRFS])
    return first.with_fields(streams=list(streams.values()), vrfs=kept or None)


def _by_vrf(tasks: Sequence[Task], kind: type[TtlTask | StampTask]) -> dict[str, list[Task]]:
    found: dict[str, list[Task]] = {}
    for task in tasks:
        for name, own in (task.vrfs or {}).items() if isinstance(task, kind) else ():
            found.setdefault(name, []).append(own)
    return found


def with_extra_rates(task: Task, rates: Mapping[str, float]) -> Task:
    """Return the task with so many more probes a second in these streams."""
    assert not isinstance(task, TapTask)
    streams = tuple(
        one.with_fields(rate=one.rate + rates[one.id], extra_rate=rates[one.id])
        if one.id in rates
        else one
        for one in task.streams
    )
    if isinstance(task, StampTask) and task.echoes:
        task = task.model_copy(update={"echoes": with_extra_rates(task.echoes, rates)})
    vrfs = {name: with_extra_rates(own, rates) for name, own in (task.vrfs or {}).items()}
    return task.model_copy(update={"streams": streams, "vrfs": vrfs or None})


def _joined_taps(live: Sequence[TapTask], stale: Sequence[TapTask]) -> TapTask:
    """Each collector gets its own rates, but a silent one cannot keep a tap from sampling."""
    tasks, usual = [*live, *stale], min(task.one_in for task in live)
    if tasks[0].shares:
        return tasks[0]
    rates: dict[Flow, set[int]] = {}
    for number, task in enumerate(tasks):
        for flow, own in task.rates_by_flow().items():
            finest = 1 if number < len(live) else usual
            rates.setdefault(flow, set()).update(max(one_in, finest) for one_in in own)
    looks = sorted((one for task in tasks for one in task.closer_looks), key=lambda o: o.samples)
    closest: dict[Flow, CloserLook] = {}
    for look in looks:
        before = closest.get(look.flow, look)
        closest[look.flow] = look.with_fields(
            by_sequence=look.by_sequence or before.by_sequence,
            digest_without=look.digest_without | before.digest_without,
        )
    return tasks[0].with_fields(
        flows=sorted(rates),
        one_in=usual,
        other_rates=[
            FlowRates(flow=flow, one_in=tuple(sorted(own)))
            for flow, own in rates.items()
            if own != {usual}
        ],
        closer_looks=list(closest.values()),
        wanted_names=sorted({name for task in tasks for name in task.wanted_names})[:MOST_NAMES],
    )


def _joined_stream(one: Stream, other: Stream) -> Stream:
    """A trial that either collector holds takes place, or that one could never confirm a loss.

    So do extra probes, unless the other collector has slowed the stream down.
    """
    usual, others_usual = (stream.rate - stream.extra_rate for stream in (one, other))
    extra_rate = max(one.extra_rate, other.extra_rate) if isclose(usual, others_usual) else 0
    if not (isinstance(one, TtlStream) and isinstance(other, TtlStream)):
        return one.with_fields(rate=usual + extra_rate, extra_rate=extra_rate)
    return one.with_fields(
        rate=min(usual, others_usual) + extra_rate,
        extra_rate=extra_rate,
        trial=one.trial + other.trial,
        with_tcp=one.with_tcp or other.with_tcp,
        near_ttls=list(dict.fromkeys((*one.near_ttls, *other.near_ttls))),
    )
