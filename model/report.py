"""Results: what an agent saw in one interval."""

import builtins
import struct
import sys
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta
from msgspec.structs import force_setattr
from pydantic import AfterValidator, BeforeValidator, Field

from whichlink.model.bulk import Bulk
from whichlink.model.digests import DETAIL_BYTES
from whichlink.model.reasons import REASONS, Reason
from whichlink.model.schema import Record
from whichlink.model.task import MOST_NAMES, MOST_ONE_IN, Flow, Hash, OneIn
from whichlink.model.view import MOST_VRFS, VrfName

_SAMPLE = struct.Struct("<QqQ")

EDGE_SAMPLES = 8
"""A count's first packets, and an interval's last, are samples whatever their digests."""

MOST_TROUBLES, _LONGEST_DETAIL = 32, 500
MOST_BUSY_TARGETS, MOST_ABSENT_HOSTS = 64, 1024

# A `Record` heeds the `Field`, and a `Bulk` the `Meta`.
Nanoseconds = Annotated[int, Field(ge=0, lt=2**63), Meta(ge=0, le=2**63 - 1)]
Difference = Annotated[int, Field(gt=-(2**63), lt=2**63), Meta(gt=-(2**63), le=2**63 - 1)]
Count = Annotated[int, Field(ge=0, lt=2**53), Meta(ge=0, lt=2**53)]
_Ttl = Annotated[int, Meta(ge=0, le=255)]
_OneIn = Annotated[int, Meta(ge=1, le=MOST_ONE_IN)]

SkipReason = Annotated[str, Field(max_length=40)]


def as_plain_text(text: str) -> str:
    """Cut the text short and replace its control characters, since it reaches terminals."""
    text = text[:_LONGEST_DETAIL]
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _as_known_reason(code: object) -> object:
    """A later release's agent may have a code that this one does not know."""
    return code if code in REASONS else "agent_trouble"


PlainText = Annotated[str, AfterValidator(as_plain_text)]
ReplierText = Annotated[str, Field(max_length=64), AfterValidator(as_plain_text)]
Replier = Annotated[str, Meta(max_length=64)]  # the `Bulk` that has it makes it plain


class Trouble(Record):
    """Something on the agent's own side that kept it from measuring in this interval."""

    reason: Annotated[Reason, BeforeValidator(_as_known_reason)]
    detail: PlainText  # what is wrong and what to do, in whole sentences
    # A trouble that names neither streams nor peers spoils all that the agent measured.
    streams: tuple[str, ...] = ()
    peers: tuple[PlainText, ...] = ()  # the addresses whose probes it did not reflect


class _Result(Record):
    troubles: tuple[Trouble, ...] = Field(default=(), max_length=MOST_TROUBLES)

    @property
    def all_troubles(self) -> tuple[Trouble, ...]:
        """The troubles that the agent states, and those that its counts show."""
        return self.troubles


class Sample(NamedTuple):
    """One packet that every tap on its way is likely to pick."""

    digest: int
    time_ns: int
    position: int  # the flow's running count, this packet included


class FlowCount(Bulk, frozen=True, kw_only=True):
    flow: Flow
    since_ns: Nanoseconds  # when the running count began; a new value voids all earlier ones
    packets: Annotated[int, Meta(ge=0)]  # the running count
    packed_samples: builtins.bytes  # `Sample`s as little-endian 64-bit integers
    bytes: Annotated[int, Meta(ge=0)] = 0  # running too, but only where the task gives shares
    squared_bytes: Annotated[float, Meta(ge=0, le=sys.float_info.max)] = (
        0  # the sum of each packet's, for the variance
    )
    oversized: Annotated[int, Meta(ge=0)] = 0  # in this interval; they show offloading
    # The rest is new with the counting rules 2.
    packed_details: builtins.bytes = b""  # one of `DETAIL_FIELDS` for each sample
    cut_off: Annotated[int, Meta(ge=0)] = 0  # every packet up to this digest is a sample
    by_sequence: bool = False  # TCP counts by its bytes, and is never `oversized`
    one_in: _OneIn = 1  # of the connections; a result has a count for each rate of a flow
    digest_without: Annotated[int, Meta(ge=0, le=255)] = 0  # as its task's closer look has asked

    @property
    def samples(self) -> list[Sample]:
        return [Sample(*fields) for fields in _SAMPLE.iter_unpack(self.packed_samples)]

    def __post_init__(self) -> None:
        if max(self.cut_off, self.packets) >> 64:  # which `Meta` cannot say
            raise ValueError("a cut-off or a count has more than 64 bits")
        samples, rest = divmod(len(self.packed_samples), _SAMPLE.size)
        if rest:
            raise ValueError(f"{len(self.packed_samples)} bytes are no whole number of samples")
        if len(self.packed_details) not in (0, samples * DETAIL_BYTES):
            raise ValueError(f"there are {samples} samples, and details for another number")


TAP_DROPS = Trouble(
    reason="agent_overloaded",
    detail="It is too slow for the traffic, and drops frames. Raise its --buffer or its --cores, "
    "mirror less, or leave the collector's --tap-sampling at auto.",
)
TAP_OFFLOADS = Trouble(
    reason="offloading",
    detail="It sees packets larger than its MTU, and cannot tell how many they stand for. Turn "
    "off segmentation and receive offloads before the tap, or raise the mirror interface's MTU "
    "for jumbo frames.",
)


class TapResult(_Result):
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
    counting: int | None = None  # the rules that it counted by; None from the first release
    clock_base_ns: Difference | None = None  # when its host booted, which moves if its clock steps
    boot: int | None = Field(default=None, ge=0, lt=1 << 48)  # differs each time that it boots
    # The card's count of dropped frames, less those that the tap saw and the host had no use for.
    maybe_dropped: Count = 0
    # The packets from the task's `home` to the nodes that it sends the most to.
    busy_targets: dict[str, Count] = Field(default_factory=dict, max_length=MOST_BUSY_TARGETS)
    # The hosts that were asked for by ARP or neighbour discovery, and did not answer.
    absent_hosts: tuple[Hash, ...] = Field(default=(), max_length=MOST_ABSENT_HOSTS)
    # The addresses and ports behind the hashes that were asked for; None if it names none.
    names: tuple[tuple[Hash, PlainText], ...] | None = Field(default=None, max_length=MOST_NAMES)
    wanted_one_in: OneIn = 1  # the finest sampling rate that it has the CPU for
    omits_fields: bool = False  # it can make digests without some
    copies_late_ns: Nanoseconds = 0  # how late its mirror's copies come, if later than is usual

    def cannot_count(self, count: FlowCount) -> bool:
        """Whether offloading spoils the count, and counting TCP's bytes would not mend that."""
        return bool(count.oversized) and (count.by_sequence or not self.has_details)

    @property
    def has_details(self) -> bool:
        return (self.counting or 1) > 1

    @property
    def all_troubles(self) -> tuple[Trouble, ...]:
        is_offloaded = any(map(self.cannot_count, self.flows))
        return (*self.troubles, *[TAP_DROPS] * bool(self.dropped), *[TAP_OFFLOADS] * is_offloaded)


class Delays(Bulk, frozen=True, kw_only=True):
    """Quantiles of one interval's delays. One-way delays include the offset of two clocks."""

    samples: Annotated[int, Meta(ge=1, lt=2**53)]
    p25_ns: Difference
    p50_ns: Difference
    p90_ns: Difference
    p99_ns: Difference
    jitter_ns: Nanoseconds  # the mean change from one sample to the next
    min_ns: Difference | None = None  # older agents leave these two out
    max_ns: Difference | None = None


class Outage(Bulk, frozen=True, kw_only=True):
    """A short time in which all of a stream's probes were lost; see `outages`."""

    ago_ns: Nanoseconds  # from its start to the end of the interval that reports it
    length_ns: Nanoseconds
    lost: Count
    confirmed: bool = False  # a probe of another kind was lost in it too


SecondOpinion = Literal["answered", "silent"]
MOST_FATES = 256
MOST_LOSSY_PORTS = 3


class ProbeCount(Bulk, frozen=True, kw_only=True):
    """The probes of one stream that were answered or given up on in the interval."""

    sent: Count
    lost: Count
    late: Count = 0  # replies to probes that were given up on, in this interval or before
    refused: Count = 0  # by a filter, or for want of a listener; the path is not at fault
    round_trip: Delays | None = None
    in_outage: bool = False  # its losses may be those of an outage, which is reported later
    outages: tuple[Outage, ...] = ()  # those that have ended, and have had calm after them
    # Agents of the first release leave out the rest.
    # None if the probes keep to one flow, and empty if none was lost. Otherwise each of the last
    # probes is a little-endian 16-bit number: twice its flow's, plus 1 if it was lost.
    fates: Annotated[bytes, Meta(max_length=2 * MOST_FATES)] | None = None
    reply_ttl: _Ttl = 0  # the highest that a reply arrived with
    largest: Count = 0  # the size of a full-size probe that came back; or of the largest, if...
    black_hole: bool = False  # ...all larger ones are lost without an error
    black_hole_confirmed: bool = False  # so is a full-size probe of another kind
    # While its probes go unanswered: what probes of other kinds meet, and who says that there is
    # no route. That is a router's address, or empty for the agent's own host.
    second_opinion: SecondOpinion | None = None
    unreachable_at: Replier | None = None
    expired_at: Replier | None = None  # where a probe's TTL ran out
    refused_at: Replier | None = None  # who has refused a probe
    # From when the first and the last of the lost probes left, to the end of the interval.
    first_lost_ago_ns: Nanoseconds | None = None
    last_lost_ago_ns: Nanoseconds | None = None
    loss_runs: Count | None = None  # in how many runs of successive probes they were lost

    def __post_init__(self) -> None:
        if self.unreachable_at or self.expired_at or self.refused_at:
            for name in ("unreachable_at", "expired_at", "refused_at"):
                if text := getattr(self, name):
                    force_setattr(self, name, as_plain_text(text))


MOST_REPLIERS = 4
MOST_LABELS = 8

ReplyKind = Literal["echo", "expired", "unreachable", "refused"]


class Reply(Bulk, frozen=True, kw_only=True):
    kind: ReplyKind
    replier: Replier  # the source address of the reply
    rtt_ns: Nanoseconds
    ttl: int = 0  # that the probe was sent with
    mpls_labels: tuple[int, ...] = ()
    interface: Annotated[str, Meta(max_length=64)] = ""  # its address, if it tells (RFC 5837)

    def __post_init__(self) -> None:
        force_setattr(self, "replier", as_plain_text(self.replier))


class TtlCount(ProbeCount, frozen=True, kw_only=True):
    """Far probes are counted, and only an echo is an answer."""

    maybe_limited: Count = 0  # of those lost, how many were not `slowed`
    slowed: Count = 0  # of those sent, how many went at the lowered rate of the present trial
    flow: int = 0
    diverted: Reply | None = None  # the last reply to a far probe that was no echo
    near: tuple[Reply, ...] = ()
    tcp_sent: Count = 0  # in the place of echoes, and at the present rate
    tcp_lost: Count = 0
    recorded: tuple[Annotated[str, Meta(max_length=64)], ...] = ()  # an echo's route (RFC 791)
    # These are for probes that are meant to expire.
    repliers: Annotated[tuple[Replier, ...], Meta(max_length=MOST_REPLIERS)] = ()
    mpls_labels: Annotated[tuple[Count, ...], Meta(max_length=MOST_LABELS)] = ()  # of the last
    is_limited: bool = False  # fewer were sent, to keep within the router's limit on its errors
    is_port_closed: bool = False  # a target's last answer was a TCP reset

    def __post_init__(self) -> None:
        ProbeCount.__post_init__(self)
        if self.repliers:
            force_setattr(self, "repliers", tuple(map(as_plain_text, self.repliers)))

    @property
    def is_answered(self) -> bool:
        return self.round_trip is not None or self.tcp_lost < self.tcp_sent


class _ProbeResult(_Result):
    max_rate: float | None = Field(default=None, gt=0, allow_inf_nan=False)  # the agent's own cap


class TtlResult(_ProbeResult):
    kind: Literal["ttl"] = "ttl"
    streams: dict[str, TtlCount]
    # By a target's address: the routers of its furthest trace that has met silence.
    stalled_traces: dict[str, Annotated[tuple[ReplierText, ...], Field(max_length=64)]] = Field(
        default_factory=dict
    )
    vrfs: "dict[VrfName, TtlResult] | None" = Field(default=None, max_length=MOST_VRFS)

    @property
    def all_troubles(self) -> tuple[Trouble, ...]:
        return (*self.troubles, *_troubles_in(self.vrfs))


class StampCount(ProbeCount, frozen=True, kw_only=True):
    # These two assume a stateful reflector. A loss is placed once a later probe is answered.
    lost_there: Count = 0
    lost_back: Count = 0
    there: Delays | None = None
    back: Delays | None = None
    arrival_ttl: _Ttl | None = None  # of the last probe that was answered
    # The source ports of the flows that have lost the most, if the probes take turns on several.
    lossy_ports: Annotated[tuple[Count, ...], Meta(max_length=MOST_LOSSY_PORTS)] = ()


class StampResult(_ProbeResult):
    kind: Literal["stamp"] = "stamp"
    streams: dict[str, StampCount]
    reflected_all: bool = False  # listened for the whole interval, and dropped or held up nothing
    unanswered: Count = 0  # probes that were too short for any reply
    echoes: TtlResult | None = None
    vrfs: "dict[VrfName, StampResult] | None" = Field(default=None, max_length=MOST_VRFS)

    @property
    def all_troubles(self) -> tuple[Trouble, ...]:
        of_echoes = self.echoes.troubles if self.echoes else ()
        return (*self.troubles, *of_echoes, *_troubles_in(self.vrfs))


def _troubles_in(vrfs: Mapping[str, _Result] | None) -> list[Trouble]:
    return [trouble for result in (vrfs or {}).values() for trouble in result.troubles]


Result = Annotated[TapResult | TtlResult | StampResult, Field(discriminator="kind")]
