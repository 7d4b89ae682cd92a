"""Sends a station's probes: on a ping socket where the kernel allows, or else on a raw one."""

import logging
import secrets
import socket
import struct
import time
from collections.abc import Mapping
from typing import Any

from whichlink.agent.probing import sockets
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.troubles import Troubles
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.ttl.icmp import COOKIE_BYTES, ProbeFormat, mpls_labels
from whichlink.agent.ttl.tracker import TtlTracker
from whichlink.model.errors import WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.report import Trouble, TtlResult
from whichlink.model.task import Task, TtlTask

log = logging.getLogger(__name__)

_SOL_RAW, _ICMP_FILTER, _IPV6_FLOWINFO_SEND = 255, 1, 33
_MAX_WAIT_S = 0.1  # the kernel stamps a reply as it arrives, so reading it later loses nothing
_TOO_SLOW = Trouble(
    reason="agent_overloaded",
    detail="It reads its replies too slowly, and drops some. Give it more CPU, or lower the rate "
    "of the probes with the collector's --profile.",
)


class _IcmpSocket:
    def __init__(self, version: int, settings: ProbeSettings, source: Address | None) -> None:
        self.socket = _open(version)
        sockets.prepare(self.socket, settings, sends_probes=True)
        sockets.bind_source(self.socket, settings, version, source)
        is_raw = self.socket.type == socket.SOCK_RAW
        identifier = secrets.randbits(16) if is_raw else self.socket.getsockname()[1]
        self.format = ProbeFormat(version, identifier, secrets.token_bytes(COOKIE_BYTES))
        self.has_ip_header = is_raw and version == 4
        self._drops = 0
        if version == 6:
            self.socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_FLOWINFO_SEND, 1)

    def new_drops(self) -> int:
        before, self._drops = self._drops, sockets.drops(self.socket)
        return self._drops - before


class Station:
    wakes_on: tuple[int, ...] = ()

    def __init__(self, settings: ProbeSettings) -> None:
        self._settings = settings
        self._tracker = TtlTracker(settings.max_rate)
        self._troubles = Troubles()
        self._barred: tuple[Trouble, ...] = ()
        self._sockets: dict[tuple[int, Address | None], _IcmpSocket] = {}
        self._ways: dict[
            str, tuple[_IcmpSocket, Mapping[int, sockets.Ancillary], tuple[Any, ...]]
        ] = {}

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, TtlTask)
        streams, self._barred = self._settings.allowed_streams(task.streams)
        keys = {stream.id: (stream.address.version, stream.source) for stream in streams}
        for unused in self._sockets.keys() - keys.values():
            self._sockets.pop(unused).socket.close()
        self._ways = {}
        for stream in streams:
            if (key := keys[stream.id]) not in self._sockets:
                self._sockets[key] = _IcmpSocket(key[0], self._settings, stream.source)
            marking = sockets.traffic_class(key[0], stream.dscp)
            ttls = (stream.hops, *stream.near_ttls)
            options = {ttl: (sockets.hop_limit(key[0], ttl), marking) for ttl in ttls}
            label = (stream.flow, 0) if key[0] == 6 else ()
            self._ways[stream.id] = self._sockets[key], options, (str(stream.address), 0, *label)
        self._tracker.assign(task.with_fields(streams=streams), time.monotonic())
        log.info("sending %d streams of probes", len(streams))

    def work(self) -> float:
        now = time.monotonic()
        self._read()
        for probe in self._tracker.due(now):
            stream = probe.prober.stream
            icmp, options, destination = self._ways[stream.id]
            data = icmp.format.build(probe.serial, stream.size, stream.flow)
            probe.sent_ns = time.time_ns()
            if error := sockets.send(icmp.socket, data, options[probe.ttl], destination):
                self._troubles.failed_send(stream.id, error)
                self._tracker.cancel(probe)
        return min(_MAX_WAIT_S, max(sockets.TICK_S, self._tracker.schedule.next_due - now))

    def result(self) -> TtlResult:
        now = time.monotonic()
        self._read()
        result, troubles = self._tracker.result(now), (*self._barred, *self._troubles.take())
        if sum(icmp.new_drops() for icmp in self._sockets.values()):
            self._tracker.forget_unanswered()
            return TtlResult(streams={}, troubles=(*troubles, _TOO_SLOW))
        return result.model_copy(update={"troubles": troubles})

    def close(self) -> None:
        for icmp in self._sockets.values():
            icmp.socket.close()

    def _read(self) -> None:
        tracker = self._tracker
        for icmp in self._sockets.values():
            for data, time_ns, error, destination in sockets.sent_or_bounced(icmp.socket):
                if error is None:
                    if (serial := icmp.format.serial_of_sent(data)) is not None:
                        tracker.left(serial, time_ns)
                elif serial := icmp.format.serial_of_quoted(data, tracker.newest_serial):
                    tracker.bounced(serial, destination[0], *error, time_ns, mpls_labels(data))
            for data, time_ns, _, _ in sockets.received(icmp.socket):
                message = data[(data[0] & 15) * 4 :] if icmp.has_ip_header else data
                if (serial := icmp.format.serial_of_echo(message)) is not None:
                    tracker.echoed(serial, time_ns)


def start(task: Task, tapping: TapSettings, probing: ProbeSettings) -> Station:
    return Station(probing)


def _open(version: int) -> socket.socket:
    family = sockets.family_of(version)
    protocol = socket.IPPROTO_ICMP if version == 4 else socket.IPPROTO_ICMPV6
    try:
        return socket.socket(family, socket.SOCK_DGRAM, protocol)
    except PermissionError:
        pass
    try:
        raw = socket.socket(family, socket.SOCK_RAW, protocol)
    except PermissionError:
        raise WhichlinkError(
            "probing needs the CAP_NET_RAW capability, "
            "or this user's group in the sysctl net.ipv4.ping_group_range"
        ) from None
    # Only echo replies pass. Errors come by the error queue, as on a ping socket.
    if version == 4:
        raw.setsockopt(_SOL_RAW, _ICMP_FILTER, struct.pack("I", 0xFFFFFFFE))
    else:
        blocked = [0xFFFFFFFF ^ (2 if word == 4 else 0) for word in range(8)]
        raw.setsockopt(socket.IPPROTO_ICMPV6, _ICMP_FILTER, struct.pack("8I", *blocked))
    return raw
