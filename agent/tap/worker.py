"""Feeds a mirror interface into the flow counters."""

import logging
import time

from whichlink.agent.tap.capture import Capture
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.intake import Intake
from whichlink.agent.tap.interface import merging_offloads, stop_merging
from whichlink.agent.tap.settings import TapSettings
from whichlink.model.errors import InputError
from whichlink.model.report import TapResult
from whichlink.model.task import TapTask, Task

log = logging.getLogger(__name__)


class Tap:
    wakes_on: tuple[int, ...] = ()

    def __init__(self, task: TapTask, settings: TapSettings) -> None:
        if (interface := settings.interface or task.interface) is None:
            raise InputError(
                "the plan does not say which interface carries this tap's mirrored traffic; "
                "pass --interface, or set 'mirror' in the network file"
            )
        self._capture = Capture(interface, settings)
        self._intake = Intake(task.digest_key, settings.udp_tunnels)
        self._counters = FlowCounters(task, time.time_ns(), self._capture.state.mtu)
        self._problem: str | None = None
        log.info("tapping %s", interface)
        self._is_merging()

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, TapTask)
        self._intake.follow(task)
        self._counters.assign(task, time.time_ns())

    def work(self) -> float:
        self._count()
        return self._capture.wait_s

    def result(self) -> TapResult:
        end_ns = time.time_ns()
        self._count(end_ns)
        dropped, was_interrupted = self._capture.gaps()
        if dropped:
            log.warning("too slow for the traffic: %d frames dropped, interval void", dropped)
        if is_void := self._is_merging() or was_interrupted or dropped > 0:
            # Frames from before the gap must not enter the new counts.
            self._count(end_ns := time.time_ns())
        self._counters.mtu = self._capture.state.mtu
        result = self._counters.result(end_ns, self._intake.take_counts(), dropped, is_void)
        if any(flow.oversized for flow in result.flows):
            self._warn_once(
                f"packets larger than the MTU of {self._capture.interface} show offloading before "
                "this tap, so their flows cannot be judged; turn off TSO and GSO at the sender"
            )
        return result

    def close(self) -> None:
        self._capture.close()

    def _count(self, before_ns: int | None = None) -> None:
        for packets in self._capture.packets(self._intake, before_ns):
            self._counters.add(packets)

    def _is_merging(self) -> bool:
        name = self._capture.interface
        if not (found := merging_offloads(name)):
            return False
        stop_merging(name)
        if merging_offloads(name):
            self._warn_once(
                f"{name} merges packets, so nothing can be counted; "
                f"run 'ethtool -K {name} gro off lro off'"
            )
        else:
            log.warning("turned off %s on %s, since it merges packets", " and ".join(found), name)
        return True

    def _warn_once(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            log.warning("%s", problem)
