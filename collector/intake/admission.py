"""Checks each message: that it is well formed, within the limits, and from whom it claims."""

from typing import Literal, NamedTuple

from whichlink.model import wire
from whichlink.model.token_bucket import TokenBucket

# These are from one agent.
MESSAGES_PER_S = 50
BYTES_PER_S = 4 << 20

_BURST_S = 8
_PENALTY = 20  # a malformed message counts as so many
_MAX_SENDERS = 100_000

Rejection = Literal[
    "unknown_key",
    "handshake",
    "wrong_name",
    "unknown_agent",
    "version",
    "malformed",
    "oversized",
    "rate",
    "join",
]


class Rejected(NamedTuple):
    rejection: Rejection
    reason: str
    is_final: bool = False  # the peer is told the reason


class Admission:
    def __init__(self) -> None:
        self._buckets: dict[object, tuple[TokenBucket, TokenBucket]] = {}
        self._older: dict[object, tuple[TokenBucket, TokenBucket]] = {}
        self._aged_at = 0.0

    def admit(
        self, peer: bytes, data: bytes, now: float, enrolled: str | None
    ) -> wire.Heartbeat | wire.Report | Rejected:
        """`enrolled` is the monitor that the peer's key is bound to, if keys are in use."""
        sender = peer if enrolled is None else enrolled
        if not self._spend(sender, 1, len(data), now):
            return Rejected("rate", f"{enrolled or 'an agent'} sends too much")
        try:
            message = wire.decode(data)
            if not isinstance(message, wire.Heartbeat | wire.Report):
                raise wire.WireError(f"agents send no {message.type}")
        except wire.VersionError as error:
            return Rejected("version", str(error), is_final=True)
        except wire.WireError as error:
            self._spend(sender, _PENALTY, _PENALTY * len(data), now)
            is_oversized = isinstance(error, wire.SizeError)
            return Rejected("oversized" if is_oversized else "malformed", str(error))
        if enrolled not in (None, message.agent):
            reason = f"this key is enrolled for {enrolled!r}, not for {message.agent[:200]!r}"
            return Rejected("wrong_name", reason, is_final=True)
        return message

    def _spend(self, sender: object, messages: int, size: int, now: float) -> bool:
        if now - self._aged_at > _BURST_S or len(self._buckets) > _MAX_SENDERS:
            # The buckets of a sender that was silent for so long are full, like new ones.
            self._older = self._buckets
            self._buckets = {}
            self._aged_at = now
        if sender in self._older:
            self._buckets[sender] = self._older.pop(sender)
        if not (buckets := self._buckets.get(sender)):
            buckets = self._buckets[sender] = (
                TokenBucket(MESSAGES_PER_S, MESSAGES_PER_S * _BURST_S),
                TokenBucket(BYTES_PER_S, BYTES_PER_S * _BURST_S),
            )
        return buckets[0].take(messages, now) == messages and buckets[1].take(size, now) == size
