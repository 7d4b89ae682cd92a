"""Stands between the collector's loop and the store, so that no verdict waits on a disk.

Writes wait in a bounded queue, and a thread does them in order. One that finds no room is dropped,
which loses nothing: its reports get no receipt, so they come again and are judged late, and
incidents wait apart from the queue. Without the thread, `work` does the writes then and there.
"""

import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from whichlink.collector.storage.backfill import Backfill
from whichlink.collector.storage.link_history import Point
from whichlink.collector.storage.store import Arrival, Store, problem_of
from whichlink.model.background import Background

MOST_QUEUED_BYTES = 64 << 20
_OVERHEAD_BYTES = 500  # of a write, and of each report in it
_HANGS_AFTER_S = 10.0


class Stored(NamedTuple):
    arrivals: Sequence[Arrival]
    are_new: list[bool] | None  # None if they could not be stored


class Archive:
    def __init__(self, store: Store, backfills: Mapping[str, Backfill], has_thread: bool) -> None:
        self._store, self._backfills = store, backfills
        self._queue: deque[tuple[Callable[[], object], int]] = deque()
        self._bytes_in = self._bytes_out = 0  # each is counted by one thread
        self._stored: deque[Stored] = deque()
        self._rests_until = 0.0
        self._thread = Background("storage", self._write_and_backfill) if has_thread else None

    def add_reports(self, arrivals: Sequence[Arrival], now: float) -> None:
        def write() -> None:
            self._stored.append(Stored(arrivals, self._store.add_reports(arrivals, now)))

        if not self.submit(write, sum(len(one.data) + _OVERHEAD_BYTES for one in arrivals)):
            self._stored.append(Stored(arrivals, None))

    def add_point(self, point: Point, interval_s: float, time: float) -> None:
        self.submit(partial(self._store.add_point, point), point.size)
        self.submit(partial(self._store.prune, time, interval_s))

    def submit(self, write: Callable[[], object], size: int = 0) -> bool:
        """Queue a write that holds so many bytes, and say whether there was room for it."""
        size += _OVERHEAD_BYTES
        if self._queue and self._bytes_in - self._bytes_out + size > MOST_QUEUED_BYTES:
            self._store.fail("it is too slow for the reports")
            return False
        self._bytes_in += size
        self._queue.append((write, size))
        return True

    def work(self) -> Iterator[Stored]:
        """See to the queue, and yield the reports that are done with."""
        if not self._thread:
            self._write()
            while self._backfill():
                pass
        elif self._queue or self._thread.busy_s:
            self._thread.wake()
            if self._thread.busy_s > _HANGS_AFTER_S and self._queue and not self._store.problem:
                self._store.fail("its disk does not answer")
        while self._stored:
            yield self._stored.popleft()

    def close(self) -> None:
        """Wait a few seconds for what is queued."""
        if self._thread and not self._thread.close():
            self._queue.clear()

    def _write_and_backfill(self) -> float | None:
        """It rests as long as each late interval took, so that the present goes first."""
        self._write()
        if time.monotonic() >= self._rests_until:
            began = time.thread_time()
            if not self._backfill():
                return 0.0 if self._queue else None
            self._rests_until = time.monotonic() + time.thread_time() - began
        return max(0.0, self._rests_until - time.monotonic())

    def _write(self) -> None:
        for _ in range(len(self._queue)):
            try:
                write, size = self._queue.popleft()
            except IndexError:  # given up on
                return
            try:
                write()
            except sqlite3.DatabaseError as error:  # in reading
                self._store.fail(problem_of(error))
            self._bytes_out += size

    def _backfill(self) -> bool:
        """Each plan has its turn, or one with a late agent would keep the others waiting."""
        return sum(backfill.step() for backfill in self._backfills.values()) > 0
