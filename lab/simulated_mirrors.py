"""The taps' real parser and counters, fed with the frames of simulated hosts."""

import random

import numpy as np

from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.frames import ETHERNET, RAW, READ_AHEAD, Frames
from whichlink.agent.tap.intake import Intake
from whichlink.lab.events.faults import MirrorLoss
from whichlink.lab.events.traffic import Traffic
from whichlink.lab.simulated_channels import CAPTURED_BYTES, Fabric, Frame
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_hosts import SimulatedSender
from whichlink.lab.simulated_links import SimulatedLinks, nanoseconds
from whichlink.model.plan import Plan
from whichlink.model.report import TapResult
from whichlink.model.task import TapTask
from whichlink.model.wire import Assignment


class SimulatedMirrors:
    def __init__(
        self, plan: Plan, links: SimulatedLinks, events: SimulatedEvents, seed: int
    ) -> None:
        self._events, self._random = events, random.Random(f"hosts {seed}")
        self._fabric = Fabric(links, events, self._random, {m.name: [] for m in plan.monitors})
        self._senders = [
            SimulatedSender(self._fabric, traffic, *flow)
            for traffic in events.of_kind(Traffic)
            for flow in traffic.flows_in(plan)
        ]
        self._links = links
        self._taps: dict[str, tuple[Intake, FlowCounters]] = {}

    def assign(self, name: str, assignment: Assignment, now: float) -> None:
        task = assignment.task
        assert isinstance(task, TapTask)
        now += self._links.clock_errors_s[name]
        if name not in self._taps:
            self._taps[name] = Intake(task.digest_key), FlowCounters(task, nanoseconds(now))
        intake, counters = self._taps[name]
        intake.follow(task)
        counters.assign(task, nanoseconds(now))

    def forget(self, name: str) -> None:
        del self._taps[name]

    def run(self, start: float, end: float) -> dict[str, TapResult]:
        for sender in self._senders:
            sender.run(start, end)
        results = {}
        for name, frames in self._fabric.mirrored.items():
            arrived = sorted(frame for frame in frames if frame[0] < end)
            frames[:] = [frame for frame in frames if frame[0] >= end]
            for loss in (loss for loss in self._events.of_kind(MirrorLoss) if loss.tap == name):
                arrived = [frame for frame in arrived if not self._is_missed(loss, frame)]
            if name in self._taps:
                intake, counters = self._taps[name]
                error_ns = nanoseconds(self._links.clock_errors_s[name])
                if arrived:
                    counters.add(intake.packets(_batch(arrived, error_ns)))
                result = counters.result(nanoseconds(end) + error_ns, intake.take_counts())
                clock = {"clock_base_ns": error_ns, "boot": self._links.boots[name]}
                results[name] = result.model_copy(update=clock)
        return results

    def _is_missed(self, loss: MirrorLoss, frame: Frame) -> bool:
        time, direction, _, _ = frame
        is_hit = loss.direction in ("both", direction) and self._events.holds(loss, time)
        return is_hit and self._random.random() < loss.share


def _batch(frames: list[Frame], error_ns: int) -> Frames:
    times, _, sizes, headers = zip(*frames, strict=True)
    is_arp = np.array(sizes) == 0
    lengths = np.where(is_arp, CAPTURED_BYTES, sizes)
    return Frames(
        buffer=np.frombuffer(b"".join(headers) + bytes(READ_AHEAD), np.uint8),
        starts=np.arange(len(frames)) * CAPTURED_BYTES,
        lengths=np.minimum(lengths, CAPTURED_BYTES),
        wire_lengths=lengths,
        times_ns=(np.array(times) * 1e9).astype(np.int64) + error_ns,
        link_types=np.where(is_arp, ETHERNET, RAW),
    )
