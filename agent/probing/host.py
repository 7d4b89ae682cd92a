"""The part of a prober's shell that does not depend on its method."""

import errno
import os
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

from whichlink.agent.probing import sockets
from whichlink.agent.probing.flow_sockets import flow_label
from whichlink.agent.probing.ledger import Ledger
from whichlink.agent.probing.probe import READ_EVERY_S, Probe
from whichlink.agent.probing.second_opinions import TRY_AGAIN_AFTER
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.probing.single_probes import Aim, Answer, SingleProbes
from whichlink.agent.probing.troubles import Troubles
from whichlink.agent.tracing.tracer import Tracer, Walk
from whichlink.agent.ttl.extensions import read_extensions
from whichlink.model.errors import WhichlinkError
from whichlink.model.network_file import Address
from whichlink.model.trace import ProbeFlow

Owner = TypeVar("Owner", bound=Ledger)

MAX_WAIT_S = 0.1

_TRACE_SOCKET_OPEN = 0.9  # of the timeout, so that it is closed before the next has its port
_NO_ROUTE_HERE = sockets.IcmpError("unreachable", "")


class ProbingHost:
    def __init__(
        self, settings: ProbeSettings, troubles: Troubles, tracer: Tracer, singles: SingleProbes
    ) -> None:
        self._settings = settings
        self._troubles = troubles
        self._intervals, self._read_at = 0, 0.0
        self.tracer = tracer
        self._singles = singles

    def _read(self, now: float, *, is_urgent: bool = False) -> None:
        self._singles.read(now)
        if is_urgent or now - self._read_at >= READ_EVERY_S:
            self._read_at = now
            self._read_flows()

    def _read_flows(self) -> None:
        raise NotImplementedError

    def _trace(self, now: float) -> None:
        for walk in self.tracer.due(now, self._is_busy):
            try:
                code = self._send_trace(walk)
            except (OSError, WhichlinkError) as error:
                self.tracer.failed(walk, str(getattr(error, "strerror", None) or error))
                continue
            if code == sockets.NO_WAY:
                self.tracer.bounced(walk, _NO_ROUTE_HERE, now)
            elif code:
                self.tracer.failed(walk, os.strerror(code))

    def _is_busy(self, flow: ProbeFlow) -> bool:
        return flow.source_port in self._singles.busy_ports(flow.address)

    def _send_trace(self, walk: Walk) -> int:
        flow = walk.order.flow
        if flow.protocol == "stamp":
            return errno.EPROTONOSUPPORT

        def take(answer: Answer) -> None:
            walk.recorded = answer.recorded
            if answer.error:
                interface = read_extensions(answer.quoted).interface
                self.tracer.bounced(walk, answer.error, time.monotonic(), interface)
            else:
                self.tracer.arrived(walk)

        aim = Aim(flow.protocol, flow.address, flow.port, flow.source, flow.source_port, walk.ttl)
        aim = aim._replace(
            flow_label=flow_label(flow.source_port),
            records_route=walk.order.records_route and flow.address.version == 4,
        )
        return self._singles.send(aim, _TRACE_SOCKET_OPEN * self.tracer.timeout_s, take)

    def _send_all(
        self, due: Iterable[tuple[Owner, Probe]], send: Callable[[Owner, Probe], int]
    ) -> None:
        """If this host fails to send a probe, the probe is not lost."""
        for ledger, probe in due:
            try:
                code = send(ledger, probe)
            except (OSError, WhichlinkError) as error:
                ledger.cancel(probe)
                self._troubles.failed_open(ledger.name, error)
                continue
            if code == sockets.NO_WAY:
                ledger.bounced(probe, _NO_ROUTE_HERE)
            elif code:
                ledger.cancel(probe)
                # Failing at the others only costs the stream a second opinion or a full size.
                if probe.purpose in ("count", "near"):
                    self._troubles.failed_send(ledger.name, code)

    def _look_up_mtus(self, first_hops: Iterable[tuple[Ledger, Address]], is_new: bool) -> None:
        """Look up the routes' MTUs, which can change with a new task or in any interval."""
        self._intervals += not is_new
        is_due = not is_new and self._intervals % TRY_AGAIN_AFTER == 0
        for ledger, address in first_hops:
            if is_due or not ledger.sizes.knows_mtu:
                ledger.sizes.set_mtu(sockets.route_mtu(self._settings, address))
