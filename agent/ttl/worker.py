"""Sends a station's probes: on ping sockets where the kernel allows, or else on a raw one."""

import logging
import secrets
import socket
import time
from functools import partial
from typing import Any

from whichlink.agent.probing import sockets
from whichlink.agent.probing.checks import aim_of, send_check
from whichlink.agent.probing.flow_sockets import FlowSockets, flow_label
from whichlink.agent.probing.host import MAX_WAIT_S, ProbingHost
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.single_probes import Aim, Answer
from whichlink.agent.probing.troubles import Troubles
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.ttl.extensions import read_extensions
from whichlink.agent.ttl.icmp import COOKIE_BYTES, ProbeFormat
from whichlink.agent.ttl.prober import Prober
from whichlink.agent.ttl.tracker import TtlTracker
from whichlink.model.report import Trouble, TtlResult
from whichlink.model.task import Task, TtlStream, TtlTask

log = logging.getLogger(__name__)

_TOO_SLOW = Trouble(
    reason="agent_overloaded",
    detail="It reads its replies too slowly, and drops some. Give it more CPU, or lower the rate "
    "of the probes with the collector's --profile.",
)

_Source = tuple[int, str | None]  # the IP version, and the address that the plan gives


class _IcmpSocket:
    def __init__(self, settings: ProbeSettings, key: _Source) -> None:
        version, source = key
        self.socket = sockets.open_icmp(version)
        try:
            sockets.prepare(self.socket, settings, sends_probes=True)
            sockets.bind_source(self.socket, settings, version, source)
        except BaseException:
            self.socket.close()
            raise
        self.is_raw = self.socket.type == socket.SOCK_RAW
        identifier = secrets.randbits(16) if self.is_raw else self.socket.getsockname()[1]
        self.format = ProbeFormat(version, identifier, secrets.token_bytes(COOKIE_BYTES))
        self.has_ip_header = self.is_raw and version == 4
        self._drops = 0

    def new_drops(self) -> int:
        before, self._drops = self._drops, sockets.drops(self.socket)
        return self._drops - before


class Station(ProbingHost):
    def __init__(self, settings: ProbeSettings) -> None:
        self._tracker = TtlTracker(settings)
        super().__init__(settings, Troubles(), self._tracker.schedule.bucket)
        self._barred: tuple[Trouble, ...] = ()
        self._sockets = FlowSockets(settings, self._tracker.flows, partial(_IcmpSocket, settings))
        self._has_started = False

    @property
    def wakes_on(self) -> tuple[int, ...]:
        return (self._singles.fileno(),)

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, TtlTask)
        streams, self._barred = self._settings.allowed_streams(task.streams)
        keys = {
            (one.address.version, str(one.source) if one.source else None)
            for one in streams
            if one.protocol == "icmp"
        }
        self._sockets.keep(keys)
        for key in () if self._has_started else keys:  # a wrong setting shows at once
            self._sockets.get(key, None).format.build(0, 0)  # and Scapy loads before it is due
        self._has_started |= bool(keys)
        if self._tracker.probers.keys() != {stream.id for stream in streams}:
            log.info("sending %d streams of probes", len(streams))
        self._tracker.assign(task.with_fields(streams=streams), time.monotonic())
        self._look_up(is_new=True)

    def work(self) -> float:
        now = time.monotonic()
        self._read(now)
        self._trace(now)
        self._send_all(self._tracker.due(now), self._send)
        return min(MAX_WAIT_S, max(sockets.TICK_S, self._tracker.schedule.next_due - now))

    def result(self) -> TtlResult:
        now = time.monotonic()
        self._read(now, is_urgent=True)
        result, troubles = self._tracker.result(now), (*self._barred, *self._troubles.take())
        has_dropped = sum(icmp.new_drops() for icmp in self._sockets)
        if self._sockets.tidy() or has_dropped:  # the replies that are awaited may never be read
            for prober in self._tracker.probers.values():
                prober.forget_outstanding()
        self._look_up(is_new=False)
        if has_dropped:
            return TtlResult(streams={}, troubles=(*troubles, _TOO_SLOW))
        return result.model_copy(update={"troubles": troubles})

    def close(self) -> None:
        self._sockets.close()
        self._singles.close()

    def _look_up(self, is_new: bool) -> None:
        probers = [one for one in self._tracker.probers.values() if one.stream.protocol == "icmp"]
        self._look_up_mtus(((prober, prober.stream.address) for prober in probers), is_new)

    def _send(self, prober: Prober, probe: Probe) -> int:
        stream, flow = prober.stream, probe.flow
        if probe.kind:
            aim = aim_of(probe, stream, stream.hops, prober.other_address)
            repliers = prober.address, str(prober.other_address)
            timeout_s = self._tracker.timeout_s
            return send_check(self._singles, probe, aim, repliers, timeout_s, prober.checked)
        if not prober.is_icmp:
            return self._send_single(stream, probe)
        # The kernel gives each ping socket its own identifier, while a raw one may send any.
        icmp, shift = self._sockets.get(prober.socket_key, None), 0
        if flow is not None and icmp.is_raw:
            shift = 1 + flow
        elif flow is not None:
            icmp = self._sockets.get(prober.socket_key, flow)
        data = icmp.format.build(probe.sequence, probe.size, prober.label, shift)
        to: tuple[Any, ...] = prober.address, 0
        if prober.version == 6:
            to += flow_label(flow) or prober.label, 0
        options = prober.options
        if probe.ttl:
            options = sockets.options(prober.version, stream.dscp, probe.ttl)
        probe.sent_ns = time.time_ns()
        return sockets.send(icmp.socket, data, options, to)

    def _send_single(self, stream: TtlStream, probe: Probe) -> int:
        address = str(stream.address)

        def take(answer: Answer) -> None:
            if (error := answer.error) and not error.is_answer_of(address, stream.protocol):
                self._tracker.bounced(probe.sequence, address, error, answer.time_ns)
            else:
                self._tracker.echoed(probe.sequence, answer.time_ns, answer.ttl)

        ttl = probe.ttl or stream.hops
        aim = Aim(stream.protocol, stream.address, stream.port, stream.source, 0, ttl, stream.dscp)
        code = self._singles.send(aim, self._tracker.timeout_s, take)
        probe.sent_ns = self._singles.sent_ns
        return code

    def _read_flows(self) -> None:
        tracker = self._tracker
        for icmp in self._sockets.readable():
            for data, time_ns, error, destination in sockets.sent_or_bounced(icmp.socket):
                if error is None:
                    if (serial := icmp.format.serial_of_sent(data)) is not None:
                        tracker.left(serial, time_ns)
                elif serial := icmp.format.serial_of_quoted(data, tracker.newest_serial):
                    tracker.bounced(serial, destination[0], error, time_ns, read_extensions(data))
            for data, time_ns, ancillary, _ in sockets.received(icmp.socket):
                message = data[(data[0] & 15) * 4 :] if icmp.has_ip_header else data
                if (serial := icmp.format.serial_of_echo(message)) is not None:
                    tracker.echoed(serial, time_ns, sockets.ttl_of(ancillary))


def start(task: Task, tapping: TapSettings, probing: ProbeSettings) -> Station:
    return Station(probing)
