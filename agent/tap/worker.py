"""Feeds a mirror interface into a tally."""

import logging
import time

from whichlink.agent.tap.frames import parse
from whichlink.agent.tap.ring import SLOTS, Ring
from whichlink.agent.tap.tally import Tally
from whichlink.model.errors import InputError
from whichlink.model.report import TapResult
from whichlink.model.task import TapTask, Task

log = logging.getLogger(__name__)

# Looking on a timer, not on every frame, is what makes batches large.
_IDLE_WAIT_S, _BUSY_WAIT_S = 0.04, 0.002


class Tap:
    def __init__(self, interface: str | None) -> None:
        if interface is None:
            raise InputError(
                "the plan does not say which interface carries this tap's mirrored traffic; "
                "pass --interface, or set 'mirror' in the network file"
            )
        self._ring = Ring(interface)
        self._tally: Tally | None = None
        log.info("tapping %s", interface)

    def assign(self, task: Task, interval_s: float) -> None:
        assert isinstance(task, TapTask)
        if self._tally:
            self._tally.assign(task, time.time_ns())
        else:
            self._tally = Tally(task, time.time_ns())

    def work(self) -> float:
        assert self._tally
        taken = 0
        for frames in self._ring.batches():
            self._tally.add(parse(frames, self._tally.task.digest_key), len(frames.starts))
            taken += len(frames.starts)
        return _BUSY_WAIT_S if taken > SLOTS // 16 else _IDLE_WAIT_S

    def result(self) -> TapResult:
        assert self._tally
        end_ns = time.time_ns()
        self.work()
        if dropped := self._ring.dropped():
            log.warning("too slow for the traffic: %d frames dropped, interval void", dropped)
            self.work()  # frames from before the gap must not enter the new counts
        return self._tally.result(end_ns, dropped)

    def close(self) -> None:
        self._ring.close()
