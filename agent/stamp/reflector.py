"""Decides which probes get an answer, and numbers the answers.

- Only allowed peers are answered, along routes of allowed addresses.
- No answer is longer than its probe, headers included.
- Whatever looks like a reflection, or comes from a well-known service, is dropped. So two
  reflectors cannot be set to answer each other.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.troubles import Troubles
from whichlink.agent.stamp import packets, source_routes
from whichlink.agent.stamp.numbering import ReplyNumbers
from whichlink.model.network_file import Address, Prefix
from whichlink.model.task import STAMP_PORT
from whichlink.model.token_bucket import TokenBucket

_FIRST_CLIENT_PORT = 1024
_ADDRESSES_REMEMBERED = 4096
_NO_PEER = (
    "It does not reflect for {peers}, which the plan does not list as a sender. If that is one, "
    "as behind NAT, add it to the agent's --peer setting."
)
_NOT_ALLOWED = (
    "It does not reflect for {peers}, since the replies would go to an address outside its --allow "
    "setting. Add that address to --allow, and restart the agent."
)
_TOO_SHORT = (
    f"It does not reflect the probes of {{peers}}, which are shorter than {packets.LEAST_BYTES} "
    "bytes, because a reply must not be longer than its probe. Have the sender pad them."
)
_OVER_THE_CAP = "It leaves probes of {peers} unanswered, to keep to its --max-rate. Raise that."


class Arrival(NamedTuple):
    peer: str
    port: int
    data: bytes
    time_ns: int
    ttl: int = 0
    ipv4_options: bytes = b""
    srv6_header: bytes = b""
    entry: Callable[[], Address | None] = lambda: None  # gives its interface's address


class Answer(NamedTuple):
    stamped: Callable[[int], bytes]  # the reply, given the time at which it is sent
    via: Sequence[bytes]


class Reflector:
    def __init__(self, settings: ProbeSettings) -> None:
        self._settings = settings
        self._bucket = TokenBucket(settings.max_rate)
        self._numbers = ReplyNumbers()
        self._peers: tuple[Prefix, ...] = ()
        self._refusal = lru_cache(_ADDRESSES_REMEMBERED)(self._check_peer)
        self._is_allowed = lru_cache(_ADDRESSES_REMEMBERED)(self._check_hop)
        self._way_back = lru_cache(_ADDRESSES_REMEMBERED)(source_routes.ipv4_way_back)
        self.over_the_cap = self.too_short = 0
        self.troubles = Troubles()

    def assign(self, peers: Sequence[Prefix]) -> None:
        if (peers := (*peers, *self._settings.peers)) != self._peers:
            self._peers = peers
            self._refusal.cache_clear()

    def answer(self, arrival: Arrival) -> Answer | None:
        peer, port, probe, time_ns, ttl, ipv4_options, srv6_header, entry = arrival
        if port < _FIRST_CLIENT_PORT and port != STAMP_PORT:
            return None
        if refusal := self._refusal(peer):
            self.troubles.of_peer(peer, "not_allowed", refusal)
            return None
        if not packets.is_probe(probe):
            if len(probe) < packets.LEAST_BYTES:
                self.too_short += 1
                self.troubles.of_peer(peer, "unreadable_probes", _TOO_SHORT)
            return None
        tail, via = packets.reflection_tail(probe, entry)
        if via and len(source_routes.srv6_header(via)) > len(srv6_header):
            return None
        if not via and ipv4_options:
            via = self._way_back(ipv4_options)
        if via and not all(map(self._is_allowed, via)):
            self.troubles.of_peer(peer, "not_allowed", _NOT_ALLOWED)
            return None
        # By the time of arrival, so that reading a backlog does not look like a flood.
        if not self._bucket.take(1, time_ns / 1e9):
            self.over_the_cap += 1
            self.troubles.of_peer(peer, "agent_overloaded", _OVER_THE_CAP)
            return None

        sequence = self._numbers.take((peer, port, packets.session_of(probe)), time_ns)

        def stamped(sent_ns: int) -> bytes:
            return packets.reflection_header(probe, sequence, time_ns, sent_ns, ttl) + tail

        return Answer(stamped, via)

    def _check_peer(self, peer: str) -> str | None:
        """Return why the peer gets no answer, if it gets none."""
        address = ip_address(peer)
        if not any(address in own for own in self._peers):
            return _NO_PEER
        return None if self._settings.allows(address) else _NOT_ALLOWED

    def _check_hop(self, packed: bytes) -> bool:
        return self._settings.allows(ip_address(packed))
