"""Simulated hosts, which send a scenario's traffic packet by packet.

Their TCP is a sketch. It sends a lost segment again, acknowledges only what has arrived, and backs
off exponentially on a dead path. It has no congestion window.
"""

import heapq
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

from whichlink.lab.events import traffic
from whichlink.lab.simulated_channels import ACK, FIN, SYN, TCP_HEADERS_BYTES, Channel, End, Fabric

Send = Callable[[float], object]

_FAILURES_TO_STALL, _FIRST_TIMEOUT_S, _LONGEST_TIMEOUT_S = 3, 0.2, 120
_SYN_RETRIES_S, _TRIES = (0, 1, 2), 8
_PACKET_GAP_S = 1e-5
_PING_BYTES, _TRACEROUTE_BYTES = 84, 60
_EPHEMERAL_PORTS = 32768, 61000


class _Connection:
    def __init__(self, data: Channel, first_sequence: int) -> None:
        self._data, self._acks = data, data.reverse()
        self.way_back = self._acks.routers
        self._sequence, self._unacknowledged, self._failures = first_sequence, 0, 0
        self.stalled_until = 0.0

    @property
    def is_proxied(self) -> bool:
        return self._data.proxy is not None

    def pass_through(self, proxy: str, now: float) -> None:
        """The proxy has a handshake with the client, and then another with the server."""
        self._data.proxy = self._acks.proxy = proxy
        size, first = TCP_HEADERS_BYTES, self._sequence
        self._data.send(now, size, first - 1, flags=SYN, ends_at=proxy)
        self._acks.send(now, size, 0, first, SYN | ACK, made_at=proxy)
        self._data.send(now, size, first, 1, ends_at=proxy)
        self._data.send(now, size, first - 1, flags=SYN, made_at=proxy)
        self._acks.send(now, size, 0, first, SYN | ACK, ends_at=proxy)
        self._data.send(now, size, first, 1, made_at=proxy)
        self._acks.send(now, size, 1, first, made_at=proxy)

    def close_late(self, now: float, refused_at: str | None) -> bool:
        """Send the server's FIN, and return whether it has arrived."""
        size = TCP_HEADERS_BYTES
        arrived = self._acks.send(now, size, 1, self._sequence, ACK | FIN, ends_at=refused_at)
        return bool(arrived and self._data.send(arrived, size, self._sequence, 2))

    def open(self, now: float) -> float | None:
        """The time at which the handshake ends, unless the client gives up."""
        size, first = TCP_HEADERS_BYTES, self._sequence
        for wait_s in _SYN_RETRIES_S:
            arrived = self._data.send(now + wait_s, size, first - 1, flags=SYN)
            if arrived and (back := self._acks.send(arrived, size, 0, first, SYN | ACK)):
                return back
        return None

    def write(self, now: float, size: int, flags: int = ACK, answer: int = ACK) -> bool:
        """Whether the bytes arrive. If they do not, the next write sends them again."""
        if now < self.stalled_until:
            return False
        arrived = self._data.send(now, TCP_HEADERS_BYTES + size, self._sequence, 1, flags)
        is_failure = not arrived
        if arrived:
            self._sequence += size + (flags & FIN)
            self._unacknowledged += 1
            if self._unacknowledged > 1 or self._failures or flags & FIN:
                self._unacknowledged = 0
                is_failure = not self._acks.send(
                    arrived, TCP_HEADERS_BYTES, 1, self._sequence, answer
                )
        self._failures = self._failures + 1 if is_failure else 0
        if (stalls := self._failures - _FAILURES_TO_STALL) >= 0:
            self.stalled_until = now + min(
                _LONGEST_TIMEOUT_S, _FIRST_TIMEOUT_S * 2 ** min(stalls, 10)
            )
        return bool(arrived)


class SimulatedSender:
    """One kind of traffic from one edge to another."""

    def __init__(self, fabric: Fabric, kind: traffic.Traffic, source: str, target: str) -> None:
        self._fabric, self._kind, self._source, self._target = fabric, kind, source, target
        self._addresses = fabric.events.wiring.destinations(kind, target)
        self._gap_s = (kind.burst if isinstance(kind, traffic.Tcp) else 1) / kind.rate
        self._due: float | None = None
        self._serials = count()
        self._at_once = kind.packets if isinstance(kind, traffic.Bursts) else 1
        self._later: list[tuple[float, int, Send]] = []  # a heap
        self._send = self._prepare()

    def sendings(self, start: float, end: float) -> Iterator[tuple[float, Send]]:
        """Yield what is due until the end, each with its time."""
        due = self._due or start + self._fabric.random.random() * self._gap_s
        if not self._due and isinstance(self._kind, traffic.Bursts):
            due = start
        while due < end:
            if self._fabric.events.holds(self._kind, due):
                yield from ((due + n * _PACKET_GAP_S, self._send) for n in range(self._at_once))
            due += self._gap_s
        self._due = due
        while self._later and self._later[0][0] < end:
            time, _, send = heapq.heappop(self._later)
            yield time, send

    def _prepare(self) -> Send:
        choice = self._fabric.random.choice
        match kind := self._kind:
            case traffic.Udp():
                flows = [self._channel("udp", kind.port) for _ in range(kind.connections)]
                size = kind.bytes
                return lambda now: choice(flows).send(now, size, next(self._serials))
            case traffic.Tcp():
                return self._bulk(kind)
            case traffic.ShortTcp():
                return partial(self._transfer, kind)
            case traffic.Storm():
                return self._storm(kind.bytes)
            case traffic.Bursts():
                flow, size = self._channel("udp", kind.port), kind.bytes
                return lambda now: flow.send(now, size, next(self._serials))
            case traffic.Ping():
                return self._ping(is_for_host=kind.address == "host")
            case traffic.Traceroute():
                hops = kind.hops
                return lambda now: self._trace(now, hops)
            case traffic.Scan():
                return self._scan
        raise TypeError(f"the simulator cannot send {kind.kind}")

    def _bulk(self, kind: traffic.Tcp) -> Send:
        connections = [self._connection(kind.port, 0) for _ in range(kind.connections)]
        at_once = kind.burst if self._fabric.events.wiring.has_offloads else 1

        def write(now: float) -> None:
            connection = connections[next(self._serials) % len(connections)]
            for number in range(kind.burst // at_once):
                connection.write(now + number * _PACKET_GAP_S, traffic.SEGMENT_BYTES * at_once)

        return write

    def _transfer(self, kind: traffic.ShortTcp, start: float) -> None:
        connection = self._connection(kind.port, start)
        if not (now := start if connection.is_proxied else connection.open(start)):
            return
        full, rest = divmod(kind.bytes, traffic.SEGMENT_BYTES)
        for segment, flags in [(traffic.SEGMENT_BYTES, ACK)] * full + [(rest, ACK | FIN)]:
            for _ in range(_TRIES):
                now = max(now + _PACKET_GAP_S, connection.stalled_until)
                if connection.write(now, segment, flags, ACK if kind.linger else flags):
                    break
            else:
                return
        if kind.linger:
            self._close_at(now + kind.linger, connection, now, 0)

    def _close_at(self, time: float, connection: _Connection, since: float, tries: int) -> None:
        def close(now: float) -> None:
            firewall = self._fabric.middleboxes.forgetting(connection.way_back, now - since, now)
            if not connection.close_late(now, firewall) and tries < _TRIES:
                self._close_at(now + _FIRST_TIMEOUT_S * 2**tries, connection, since, tries + 1)

        heapq.heappush(self._later, (time, next(self._serials), close))

    def _storm(self, size: int) -> Send:
        rng = self._fabric.random
        own_port = rng.randrange(*_EPHEMERAL_PORTS)

        def send(now: float) -> None:
            channel = self._channel("udp", rng.randrange(*traffic.STORM_PORTS), own_port=own_port)
            channel.send(now, size, next(self._serials))

        return send

    def _ping(self, is_for_host: bool) -> Send:
        replies = (requests := self._channel("echo", 0, is_for_host)).reverse()

        def ping(now: float) -> None:
            if arrived := requests.send(now, _PING_BYTES, serial := next(self._serials)):
                replies.send(arrived, _PING_BYTES, serial)

        return ping

    def _trace(self, now: float, hops: int) -> None:
        for number in range(hops * traffic.TRACEROUTE_TRIES):
            probe = self._channel("udp", traffic.TRACEROUTE_PORT + number)
            ttl = 1 + number // traffic.TRACEROUTE_TRIES
            probe.send(now + number * _PACKET_GAP_S, _TRACEROUTE_BYTES, 0, ttl=ttl)

    def _scan(self, now: float) -> None:
        rng = self._fabric.random
        channel = self._channel("tcp", rng.choice(traffic.SCANNED_PORTS), is_for_host=False)
        channel.send(now, TCP_HEADERS_BYTES, rng.getrandbits(32), flags=SYN)

    def _connection(self, port: int, now: float) -> _Connection:
        channel = self._channel("tcp", port)
        connection = _Connection(channel, self._fabric.random.getrandbits(32))
        if proxy := self._fabric.middleboxes.proxy_among(channel.routers, port, now):
            connection.pass_through(proxy, now)
        return connection

    def _channel(
        self, protocol: str, port: int, is_for_host: bool = True, own_port: int = 0
    ) -> Channel:
        rng, wiring = self._fabric.random, self._fabric.events.wiring
        own_port = own_port or rng.randrange(*_EPHEMERAL_PORTS)
        own = End(self._source, wiring.host_address(self._source), own_port)
        host = self._kind.host if is_for_host else None
        far = End(self._target, rng.choice(self._addresses), port, host)
        return Channel(self._fabric, protocol, own, far)
