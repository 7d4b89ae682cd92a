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
from whichlink.agent.probing.single_probes import Aim, Answer, SingleProbes
from whichlink.agent.probing.troubles import Troubles
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.tracing.tracer import TIMEOUT_S, Tracer
from whichlink.agent.ttl.extensions import read_extensions
from whichlink.agent.ttl.icmp import COOKIE_BYTES, ProbeFormat
from whichlink.agent.ttl.prober import Prober
from whichlink.agent.ttl.tracker import TtlTracker
from whichlink.model.report import Trouble, TtlResult
from whichlink.model.task import Task, TtlTask
from whichlink.model.token_bucket import TokenBucket

log = logging.getLogger(__name__)

_TOO_SLOW = Trouble(
    reason="agent_overloaded",
    detail="It reads its replies too slowly, and drops some. Give it more CPU, or lower the rate "
    "of the probes with the collector's --profile.",
)

_LATE_WITHIN_S = 4.0  # for a probe with a socket of its own
_SLOW_IN_A_ROW = 3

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
        self._set_to: tuple[int, int] | None = None

    def set_for_next(self, ttl: int, dscp: int) -> None:
        """Before Linux 5.18, an IPv6 ping socket ignores these if they come with the packet."""
        if (ttl, dscp) != self._set_to:
            sockets.set_ttl_and_class(self.socket, ttl, dscp)
            self._set_to = ttl, dscp

    def new_drops(self) -> int:
        before, self._drops = self._drops, sockets.drops(self.socket)
        return self._drops - before


class Station(ProbingHost):
    def __init__(self, settings: ProbeSettings, tracer: Tracer, singles: SingleProbes) -> None:
        """Its probes share the tracer's cap, and the routers' limits with the traces."""
        super().__init__(settings, Troubles(), tracer, singles)
        self._tracker = TtlTracker(settings)
        self._tracker.schedule.bucket = tracer.bucket
        self._tracker.allowances = tracer.allowances
        self._barred: tuple[Trouble, ...] = ()
        self._sockets = FlowSockets(settings, self._tracker.flows, partial(_IcmpSocket, settings))
        self._has_started = False

    @property
    def wakes_on(self) -> tuple[int, ...]:
        return (self._singles.fileno(),)

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, TtlTask)
        self.take_up(task)
        keys = {one.socket_key for one in self._tracker.probers.values() if one.is_icmp}
        for key in () if self._has_started else keys:  # a wrong setting shows at once
            self._sockets.get(key, None).format.build(0, 0)  # and Scapy loads before it is due
        self._has_started |= bool(keys)

    def take_up(self, task: TtlTask) -> None:
        streams, self._barred = self._settings.allowed_streams(task.streams)
        if self._tracker.probers.keys() != {stream.id for stream in streams}:
            log.info("sending %d streams of probes", len(streams))
        self._tracker.assign(task.with_fields(streams=streams), time.monotonic())
        self._sockets.keep({one.socket_key for one in self._tracker.probers.values()})
        self._look_up(is_new=True)

    def work(self) -> float:
        now = time.monotonic()
        self._singles.read(now)
        self._trace(now)
        return self.send_due(now)

    def send_due(self, now: float) -> float:
        """Do all but the traces, and return the seconds until more is due."""
        self._read(now)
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
        targets = self._tracker.targets
        waits_s = (prober.patience_s(TIMEOUT_S) for prober in targets.values())
        self.tracer.timeout_s = max(waits_s, default=TIMEOUT_S)
        stalled = self.tracer.take_stalled(targets)
        return result.model_copy(update={"troubles": troubles, "stalled_traces": stalled})

    def close(self) -> None:
        self.stop()
        self._singles.close()

    def stop(self) -> None:
        """Close only the sockets that are not shared."""
        self._sockets.close()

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
        if prober.has_own_sockets:
            return self._send_single(prober, probe)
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
        if prober.version == 6 and not icmp.is_raw:
            icmp.set_for_next(probe.ttl or stream.hops, stream.dscp)
            options = ()
        probe.sent_ns = time.time_ns()
        return sockets.send(icmp.socket, data, options, to)

    def _send_single(self, prober: Prober, probe: Probe) -> int:
        stream = prober.stream
        if (source_port := self._free_port(prober, probe)) is None:
            prober.cancel(probe)
            return 0
        aim = Aim(
            stream.protocol,
            stream.address,
            stream.port,
            stream.source,
            source_port,
            probe.ttl or stream.hops,
            stream.dscp,
            probe.size,
            may_repeat=stream.is_target and not source_port,
            flow_label=flow_label(source_port or probe.flow),
        )
        open_s = prober.patience_s(self._tracker.timeout_s)
        if not source_port:
            open_s = max(open_s, _LATE_WITHIN_S)
        prober.probes_since_prompt += 1
        code = self._singles.send(aim, open_s, partial(self._take_answer, prober, probe))
        probe.sent_ns = self._singles.sent_ns
        return code

    def _free_port(self, prober: Prober, probe: Probe) -> int | None:
        """A flow has one probe under way at a time, or its answers could not be told apart."""
        stream = prober.stream
        if not stream.source_ports:
            return 0
        busy = self._singles.busy_ports(stream.address) | self.tracer.ports_to(stream.address)
        free = [port for port in stream.source_ports if port not in busy]
        return free[(probe.flow or 0) % len(free)] if free else None

    def _take_answer(self, prober: Prober, probe: Probe, answer: Answer) -> None:
        is_prompt = answer.time_ns - probe.sent_ns < sockets.BEFORE_A_SECOND_SYN_S * 1e9
        in_that_time = max(_SLOW_IN_A_ROW, prober.stream.rate * sockets.BEFORE_A_SECOND_SYN_S / 2)
        if is_prompt:
            prober.probes_since_prompt = 0
        elif prober.stream.protocol == "tcp" and prober.probes_since_prompt < in_that_time:
            return  # others have been answered meanwhile, so this is for a SYN that went again
        error = answer.error
        if error and not error.is_answer_of(prober.address):
            extensions = read_extensions(answer.quoted)
            self._tracker.bounced(probe.sequence, prober.address, error, answer.time_ns, extensions)
        else:
            prober.is_port_closed = answer.is_reset
            self._tracker.echoed(probe.sequence, answer.time_ns, answer.ttl)

    def _read_flows(self) -> None:
        tracker = self._tracker
        for icmp in self._sockets.readable():
            for data, time_ns, error, destination in sockets.sent_or_bounced(icmp.socket):
                if error is None:
                    if (serial := icmp.format.serial_of_sent(data)) is not None:
                        tracker.left(serial, time_ns)
                elif serial := icmp.format.serial_of_quoted(data, tracker.newest_serial):
                    tracker.bounced(serial, destination[0], error, time_ns, read_extensions(data))
            for data, time_ns, ancillary, replier in sockets.received(icmp.socket):
                message = data[(data[0] & 15) * 4 :] if icmp.has_ip_header else data
                if (serial := icmp.format.serial_of_echo(message)) is not None:
                    tracker.echoed(serial, time_ns, sockets.ttl_of(ancillary), replier[0])


def start(task: Task, tapping: TapSettings, probing: ProbeSettings) -> Station:
    tracer = Tracer(probing, TokenBucket(probing.max_rate))
    return Station(probing, tracer, SingleProbes(probing))
