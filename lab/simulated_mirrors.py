"""The taps' real parser and counters, fed with the frames of simulated hosts."""

import random
from itertools import chain
from operator import itemgetter

import numpy as np

from whichlink.agent.tap.flow_counters import FlowCounters
from whichlink.agent.tap.frames import ETHERNET, RAW, READ_AHEAD, Frames
from whichlink.agent.tap.intake import Intake
from whichlink.lab.broker import bytes_kept, deliveries
from whichlink.lab.events import faults
from whichlink.lab.events.traffic import Traffic
from whichlink.lab.simulated_channels import CAPTURED_BYTES, Fabric, Frame
from whichlink.lab.simulated_events import SimulatedEvents
from whichlink.lab.simulated_hosts import SimulatedSender
from whichlink.lab.simulated_links import SimulatedLinks, nanoseconds
from whichlink.lab.simulated_middleboxes import Middleboxes
from whichlink.model.plan import Plan
from whichlink.model.report import TapResult
from whichlink.model.task import TapTask
from whichlink.model.wire import Assignment

_ETHERNET_BYTES = 14

_Fed = tuple[float, int, bytes, int]
"""When the tap gets a frame, the packet's size, its first bytes, and how many of those it gets."""


class SimulatedMirrors:
    def __init__(
        self, plan: Plan, links: SimulatedLinks, events: SimulatedEvents, seed: int
    ) -> None:
        self._events, self._random = events, random.Random(f"hosts {seed}")
        mirrored: dict[str, list[Frame]] = {monitor.name: [] for monitor in plan.monitors}
        self._fabric = Fabric(links, events, Middleboxes(events), self._random, mirrored)
        self._in_feeds: dict[str, list[_Fed]] = {name: [] for name in mirrored}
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
        sendings = chain.from_iterable(sender.sendings(start, end) for sender in self._senders)
        # Only a queue or a policer lets one sender's packets meet another's.
        events = self._events
        is_shared = [*events.of_kind(faults.Bottleneck), *events.of_kind(faults.StormControl)]
        for time, send in sorted(sendings, key=itemgetter(0)) if is_shared else sendings:
            events.sending_at = time
            send(time)
        results = {}
        for name in self._fabric.mirrored:
            arrived = self._through_the_feed(name, end)
            if name in self._taps:
                intake, counters = self._taps[name]
                error_ns = nanoseconds(self._links.clock_errors_s[name])
                if arrived:
                    counters.add(intake.packets(_batch(arrived, error_ns)))
                result = counters.result(nanoseconds(end) + error_ns, intake.take_counts())
                clock = {"clock_base_ns": error_ns, "boot": self._links.boots[name]}
                results[name] = result.model_copy(update=clock)
        return results

    def _through_the_feed(self, tap: str, end: float) -> list[_Fed]:
        frames = self._fabric.mirrored[tap]
        mirrored = sorted(frame for frame in frames if frame[0] < end)
        frames[:] = [frame for frame in frames if frame[0] >= end]
        events = [event for event in self._events.of_kind(faults.OnFeed) if event.tap == tap]
        if not events:
            return [(time, size, header, CAPTURED_BYTES) for time, _, size, header in mirrored]
        fed = self._in_feeds[tap]
        for time, direction, size, header in mirrored:
            own = [one for one in events if one.direction in ("both", direction)]
            own = [one for one in own if self._events.holds(one, time)]
            losses = (one for one in own if isinstance(one, faults.MirrorLoss))
            if not any(self._random.random() < loss.share for loss in losses):
                kept = min(CAPTURED_BYTES, bytes_kept(own) - (_ETHERNET_BYTES if size else 0))
                fed += [(due, size, header, kept) for due in deliveries(own, time, self._random)]
        self._in_feeds[tap] = [frame for frame in fed if frame[0] >= end]
        return sorted(frame for frame in fed if frame[0] < end)


def _batch(frames: list[_Fed], error_ns: int) -> Frames:
    times, sizes, headers, kept = zip(*frames, strict=True)
    is_arp = np.array(sizes) == 0
    lengths = np.where(is_arp, CAPTURED_BYTES, sizes)
    return Frames(
        buffer=np.frombuffer(b"".join(headers) + bytes(READ_AHEAD), np.uint8),
        starts=np.arange(len(frames)) * CAPTURED_BYTES,
        lengths=np.minimum(lengths, kept),
        wire_lengths=lengths,
        times_ns=(np.array(times) * 1e9).astype(np.int64) + error_ns,
        link_types=np.where(is_arp, ETHERNET, RAW),
    )
