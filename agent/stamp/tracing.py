"""Traces STAMP flows with STAMP probes, on the very sockets that measure them.

The way back is that of the reflections. So the far agent traces it from its reflector's port to
the sender's, which answers such a probe as a reflector would.
"""

import time
from typing import Any

from whichlink.agent.probing.sockets import IcmpError
from whichlink.agent.stamp import packets
from whichlink.agent.tracing.tracer import Tracer, Walk
from whichlink.agent.ttl.extensions import read_extensions

_NO_SESSION = 0


class StampTraces:
    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._sent: dict[tuple[int, str, int], tuple[Walk, int]] = {}  # with the probe's timestamp

    def build(self, walk: Walk) -> bytes:
        self._sent = {key: sent for key, sent in self._sent.items() if sent[0].place}
        flow, timestamp = walk.order.flow, packets.ntp_time(time.time_ns())
        self._sent[flow.source_port, str(flow.address), flow.port] = walk, timestamp
        return packets.probe_header(0, timestamp, _NO_SESSION) + packets.trace_tail()

    def reflected(self, port: int, peer: Any, data: bytes) -> bool:
        """Take what has come to this port. Returns whether it has ended a trace."""
        if not self._sent or not (sent := self._sent.get((port, peer[0], peer[1]))):
            return False
        reply = packets.read_reflection(data)
        if not reply or reply.sender_timestamp != sent[1]:
            return False
        del self._sent[port, peer[0], peer[1]]
        self._tracer.arrived(sent[0], packets.entry_of(data))
        return True

    def bounced(self, port: int, destination: Any, quoted: bytes, error: IcmpError) -> bool:
        """Take an ICMP error. Returns whether it is surely for a trace."""
        if not self._sent or not (sent := self._sent.get((port, destination[0], destination[1]))):
            return False
        is_ours = packets.timestamp_of(quoted) == sent[1]
        # A router may quote no more than the UDP header.
        if is_ours or (not packets.timestamp_of(quoted) and error.kind == "expired"):
            del self._sent[port, destination[0], destination[1]]
            interface = read_extensions(quoted).interface
            self._tracer.bounced(sent[0], error, time.monotonic(), interface)
        return is_ours
