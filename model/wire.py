"""The messages between agents and the collector, and their encoding.

A message is one ZeroMQ frame: a msgpack array of the protocol version and a map with a `type`.
Readers ignore keys that they do not know; any other change needs a new version.
"""

from functools import cache
from typing import Annotated, Any, Literal

import msgpack
import msgspec
from pydantic import Field, TypeAdapter, ValidationError

from whichlink.model.errors import WhichlinkError
from whichlink.model.keys import Key
from whichlink.model.network_file import Name
from whichlink.model.quantities import MIN_INTERVAL_S
from whichlink.model.report import Count, FlowCount, Result, StampCount, TtlCount
from whichlink.model.schema import Record, describe, first_problem
from whichlink.model.task import PrefixOwner, TapTask, Task
from whichlink.model.trace import MOST_ORDERS, CheckedTrace, Host, TraceOrder

WIRE_VERSION = 1
MAX_MESSAGE_BYTES = 16 << 20
HEARTBEAT_S = 1.0
SILENCE_S = 4 * HEARTBEAT_S
"""Either side takes the other for gone when it has heard nothing for this long."""
MOST_SHARDS = 64
_MAX_ITEMS = 100_000  # in one array or map. msgpack itself stops at 1,024 levels of them.
_LARGE_BYTES = 1000

_MAP = msgspec.msgpack.Decoder(dict[str, msgspec.Raw])
_ENVELOPE = msgspec.msgpack.Decoder(tuple[int, dict[str, msgspec.Raw]])
_FEW = msgspec.Meta(max_length=_MAX_ITEMS)
_COUNTS: dict[str, tuple[str, msgspec.msgpack.Decoder[Any]]] = {
    # By the kind of result: the key of its counts, and their decoder.
    "tap": ("flows", msgspec.msgpack.Decoder(Annotated[tuple[FlowCount, ...], _FEW])),
    "ttl": ("streams", msgspec.msgpack.Decoder(Annotated[dict[str, TtlCount], _FEW])),
    "stamp": ("streams", msgspec.msgpack.Decoder(Annotated[dict[str, StampCount], _FEW])),
}

# By identity, since hashing a prefix takes as long as printing it. Holding it keeps its id taken.
_dumps: dict[int, tuple[PrefixOwner, object]] = {}

Label = Annotated[str, Field(max_length=1000)]


class WireError(WhichlinkError):
    """Bytes that are no message."""


class SizeError(WireError):
    """A message over the limit."""


class VersionError(WireError):
    """A message in a protocol version that this release does not speak."""


class _FromAgent(Record):
    agent: Label
    plan_name: Label | None = None  # needed only if several plans have a monitor of that name


class Heartbeat(_FromAgent):
    """From an agent: it is alive, and works on this revision of its assignment."""

    type: Literal["heartbeat"] = "heartbeat"
    revision: Label | None
    time: float | None = None  # by its clock
    spooled: Count = 0  # reports that this collector has not acknowledged
    dropped: Count = 0  # reports that found no room in the spool, ever
    # Agents of the first release leave out the rest. The traces are the finished ones.
    traces: tuple[CheckedTrace, ...] | None = Field(default=None, max_length=MOST_ORDERS)
    host: Host | None = None  # until it has an assignment, and while a collector asks for it


class Report(_FromAgent):
    """From an agent, at the end of each interval, and again until there is a receipt."""

    type: Literal["report"] = "report"
    spool: Label = ""  # within which the numbers count
    number: Count = 0
    plan: Label
    interval: Count  # Unix time at the interval's start, divided by its length
    result: Result
    clock_in_doubt: bool = False  # so `interval` may be wrong, and it is not to be judged late

    def numbered(self, spool: str, number: int) -> bytes:
        """Encode it with its place in a spool."""
        return encode(self.model_copy(update={"spool": spool, "number": number}))


class Assignment(Record):
    """From the collector: all that the agent is to do, in place of what it did before."""

    type: Literal["assignment"] = "assignment"
    revision: str
    plan: str
    interval_s: float = Field(ge=MIN_INTERVAL_S, le=86400)
    task: Task
    shards: int | None = Field(default=None, ge=2, le=MOST_SHARDS)  # if the sender is one of them


class Acknowledgement(Record):
    """From the collector, for a heartbeat that needs no assignment."""

    type: Literal["acknowledgement"] = "acknowledgement"
    traces: tuple[TraceOrder, ...] = ()  # all that are wanted now
    wants_host: bool = False
    time: float | None = None  # by its clock


class Join(Record):
    """From an agent that has connected with a token's key: its own key is to be enrolled."""

    type: Literal["join"] = "join"
    agent: Annotated[Name, Field(max_length=253)]
    key: Key


class Welcome(Record):
    """From the collector: the key is enrolled."""

    type: Literal["welcome"] = "welcome"


class Receipt(Record):
    """From the collector: these reports are stored."""

    type: Literal["receipt"] = "receipt"
    spool: str
    numbers: tuple[Count, ...]


class Refusal(Record):
    """From the collector, to an agent that it cannot use."""

    type: Literal["refusal"] = "refusal"
    reason: str
    may_pass: bool = False  # of a `Join`, which is then worth sending again


Message = Heartbeat | Report | Assignment | Acknowledgement | Receipt | Refusal | Join | Welcome


@cache
def _messages() -> TypeAdapter[Message]:
    return TypeAdapter(Annotated[Message, Field(discriminator="type")])


def encode(message: Message) -> bytes:
    if isinstance(message, Assignment) and isinstance(message.task, TapTask):
        body = message.model_dump(exclude={"task": {"prefixes"}})
        body["task"]["prefixes"] = _dumped(message.task.prefixes)
    else:
        body = message.model_dump()
    data: bytes = msgpack.packb([WIRE_VERSION, body])
    return data


def _dumped(prefixes: tuple[PrefixOwner, ...]) -> list[object]:
    """A large plan's taps get new tasks in most intervals, with the same hundreds of prefixes."""
    if len(_dumps) > _MAX_ITEMS:
        _dumps.clear()
    return [
        (_dumps.get(id(one)) or _dumps.setdefault(id(one), (one, one.model_dump())))[1]
        for one in prefixes
    ]


def trimmed(report: bytes, task: Task) -> bytes:
    """Leave in an encoded report only the flows or streams that one of several tasks asks for."""
    version, body = msgpack.unpackb(report)
    result = body["result"]
    if result["kind"] != task.kind:
        return report
    if isinstance(task, TapTask):
        flows = set(task.flows)
        result["flows"] = [count for count in result["flows"] if tuple(count["flow"]) in flows]
    else:
        ids = {stream.id for stream in task.streams}
        result["streams"] = {name: one for name, one in result["streams"].items() if name in ids}
    data: bytes = msgpack.packb([version, body])
    return data


def decode(data: bytes) -> Message:
    if len(data) > MAX_MESSAGE_BYTES:
        raise SizeError(f"a message of {len(data)} bytes is over the limit of {MAX_MESSAGE_BYTES}")
    try:
        envelope = _large_report(data) or _unpacked(data)
    except (ValueError, msgpack.UnpackException) as error:
        raise WireError(f"not msgpack within the limits: {error or type(error).__name__}") from None
    match envelope:
        case [int(version), *_] if version != WIRE_VERSION:
            raise VersionError(f"the peer speaks protocol {version}, this side {WIRE_VERSION}")
        case [int(), dict(body)]:
            try:
                return _messages().validate_python(body)
            except ValidationError as error:
                raise WireError(describe(*first_problem(error))) from None
    raise WireError("not an array of a version and a map")


def _unpacked(data: bytes | msgspec.Raw) -> object:
    return msgpack.unpackb(data, max_array_len=_MAX_ITEMS, max_map_len=_MAX_ITEMS)


def _large_report(data: bytes) -> list[object] | None:
    """Unpack a report whose counts are decoded straight from the bytes, which is far quicker.

    For all else, also for whatever is wrong, the usual way is left to find the words.
    """
    if len(data) < _LARGE_BYTES:
        return None
    try:
        version, body = _ENVELOPE.decode(data)
        result = _MAP.decode(body.pop("result"))
        key, decoder = _COUNTS[str(_unpacked(result["kind"]))]
        counts = decoder.decode(result.pop(key))
    except (KeyError, RecursionError, ValueError, msgspec.DecodeError):
        return None
    others = {name: _unpacked(value) for name, value in result.items()}
    head = {name: _unpacked(value) for name, value in body.items()}
    return [version, head | {"result": others | {key: counts}}]
