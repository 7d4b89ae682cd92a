"""Feeds a mirror interface into the flow counters."""

import logging
import time

from whichlink.agent import heap
from whichlink.agent.clock import boot_id, clock_base_ns
from whichlink.agent.errors import NotYetError
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.agent.tap.capture import Capture
from whichlink.agent.tap.cores import Cores
from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.headroom import Headroom
from whichlink.agent.tap.intake import Intake
from whichlink.agent.tap.interface import merging_offloads, stop_merging
from whichlink.agent.tap.sampling import NOT_SAMPLED
from whichlink.agent.tap.settings import TapSettings
from whichlink.agent.tap.slots import finest_rate
from whichlink.model.quantities import MIN_INTERVAL_S
from whichlink.model.report import TapResult, Trouble
from whichlink.model.task import TapTask, Task

log = logging.getLogger(__name__)


class Tap:
    wakes_on: tuple[int, ...] = ()
    tracer = None

    def __init__(self, task: TapTask, settings: TapSettings) -> None:
        if (interface := settings.interface or task.interface) is None:
            raise NotYetError(
                "the plan does not say which interface carries this tap's mirrored traffic; "
                "pass --interface, or set 'mirror' in the network file"
            )
        self._capture = Capture(interface, settings)
        self._cores, self._headroom = Cores(settings.cores), Headroom()
        self._intake = Intake(task.digest_key, settings.udp_tunnels, self._cores)
        self._busy_s, self._since_s = 0.0, time.monotonic()
        self._counters = FlowCounters(
            task, time.time_ns(), self._capture.state.mtu, settings.names_traffic, self._cores
        )
        self._finest = finest_rate(task)  # in this interval
        self._capture.sample(task.digest_key, self._finest)
        log.info("tapping %s", interface)
        self._check_offloads()

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, TapTask)
        # What an earlier filter has thinned out must not enter a count at a finer rate.
        self._capture.sample(task.digest_key, finest := finest_rate(task))
        self._finest = min(self._finest, finest)
        self._count()
        self._intake.follow(task)
        self._counters.assign(task, time.time_ns())

    def work(self) -> float:
        if self._capture.is_worth_reading:
            self._count()
        return self._capture.wait_s

    def result(self) -> TapResult:
        end_ns = time.time_ns()
        self._count(end_ns)
        dropped, was_interrupted, maybe_dropped, not_sampled = self._capture.gaps()
        troubles = self._check_offloads()
        if was_interrupted:
            detail = f"Its interface {self._capture.interface} is down, or was. Check its cable."
            troubles.append(Trouble(reason="mirror_silent", detail=detail))
        if is_void := bool(troubles or dropped):
            # Frames from before the gap must not enter the new counts.
            self._count(end_ns := time.time_ns())
        self._counters.mtu = self._capture.state.mtu
        counts = self._intake.take_counts()
        more = {
            "troubles": tuple(troubles),
            "maybe_dropped": max(0, maybe_dropped - counts.skipped.total()),
            "wanted_one_in": self._wanted_rate(counts.frames, dropped),
            "clock_base_ns": clock_base_ns(),
            "boot": boot_id(),
        }
        heap.release_freed_memory()
        counts.frames += not_sampled
        counts.skipped[NOT_SAMPLED] = not_sampled
        return self._counters.result(end_ns, counts, dropped, is_void).model_copy(update=more)

    def close(self) -> None:
        self._capture.close()
        self._cores.close()

    def _count(self, before_ns: int | None = None) -> None:
        start_s = self._cores.elapsed_s()
        for frames in self._capture.frames(before_ns):
            self._counters.add(*self._intake.batches(frames))
        self._busy_s += self._cores.elapsed_s() - start_s

    def _wanted_rate(self, frames: int, dropped: int) -> int:
        now_s, finest = time.monotonic(), finest_rate(self._counters.task)
        # A first interval may be too short to show a load.
        load = self._busy_s / max(now_s - self._since_s, MIN_INTERVAL_S)
        wanted = self._headroom.update(self._finest, load, frames, dropped)
        self._busy_s, self._since_s, self._finest = 0.0, now_s, finest
        return wanted

    def _check_offloads(self) -> list[Trouble]:
        """Turn off GRO and LRO if they are on. Where they stay on, TCP is counted by its bytes."""
        name, was_known = self._capture.interface, self._counters.is_merging
        if found := merging_offloads(name):
            stop_merging(name)
        stays_on = bool(found and merging_offloads(name))
        self._counters.is_merging = stays_on and self._counters.task.counting > 1
        if not found or (was_known and self._counters.is_merging):
            return []
        if self._counters.is_merging:
            remedy = "It may not turn that off, and counts TCP's bytes from now on."
        elif stays_on:
            remedy = f"Run 'ethtool -K {name} gro off lro off', or grant it CAP_NET_ADMIN."
        else:
            remedy = "It has turned that off."
            log.warning("turned off %s on %s, since it merges packets", " and ".join(found), name)
        detail = f"Its interface {name} merges packets, so that they cannot be counted. {remedy}"
        return [Trouble(reason="offloading", detail=detail)]


def start(task: Task, tapping: TapSettings, probing: ProbeSettings) -> Tap:
    assert isinstance(task, TapTask)
    heap.reuse_freed_memory()
    return Tap(task, tapping)
