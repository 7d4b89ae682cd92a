"""Keeps each report until every collector has acknowledged it, within a bound on their size.

A report goes out before it is on disk, and a thread of its own does all the reading and writing.
So a slow, full or locked disk holds up neither a report nor the measuring. Reports that the disk
does not take stay in memory.
"""

import logging
import secrets
import sqlite3
import threading
from collections.abc import Callable, Collection, Container, Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Protocol

from whichlink.agent.spool_file import Change, SpoolFile
from whichlink.model.background import Background
from whichlink.model.database import DamagedError, is_damage

log = logging.getLogger(__name__)

MOST_BYTES_IN_MEMORY = 16 << 20
_READ_AHEAD = 4
_TRY_AGAIN_S = 1.0


class DiskThread(Protocol):
    def wake(self) -> None: ...

    def close(self) -> bool: ...


class Spool:
    def __init__(
        self,
        path: Path | None,
        most_bytes: int,
        collectors: Sequence[str],
        expected: Container[str] = (),
        background: Callable[[str, Callable[[], float | None]], DiskThread] = Background,
    ) -> None:
        """Without a path it is in memory. What is owed to an endpoint that is no longer listed
        passes to those that are, since it may be the same collector under a new address. The
        `expected` ones may be listed later."""
        self._file, self._most_bytes = SpoolFile(path), most_bytes
        self._last_number, self.dropped = self._file.last_number, self._file.dropped
        # A number may be used again after a crash, so each run numbers under an id of its own.
        self.id = f"{self._file.id}-{secrets.token_hex(4)}"
        self._sizes = self._file.sizes()  # by number, the oldest first
        self._bytes = sum(self._sizes.values())
        self._owed: dict[str, dict[int, None]] = {collector: {} for collector in collectors}
        self._changed: set[int] = set()  # since they were last written
        for collector, number in self._file.owed():
            is_known = collector in collectors or collector in expected
            for heir in [collector] if is_known else collectors:
                self._owed.setdefault(heir, {})[number] = None
            if not is_known:
                self._changed.add(number)
        self._unwritten: dict[int, bytes] = {}
        self._unwritten_bytes = 0
        self._wanted: dict[str, list[int]] = {}  # by collector, to be read from the file
        self._read: dict[int, bytes] = {}
        self._lock, self._has_warned, self._is_failing = threading.Lock(), False, False
        self._thread = background("spool", self._write_and_read) if path else None

    def close(self) -> None:
        if not self._thread or self._thread.close():
            self._file.close()

    def follow(self, collectors: Collection[str]) -> None:
        """Keep reports for only these collectors from now on."""
        for gone in self._owed.keys() - collectors:
            self.acknowledge(gone, list(self._owed[gone]))
        with self._lock:
            self._owed = {name: self._owed.get(name, {}) for name in collectors}

    def has_made(self, spool_id: str) -> bool:
        return spool_id.partition("-")[0] in (self._file.id, self.id.partition("-")[0])

    def add(self, encode: Callable[[str, int], bytes]) -> tuple[int, bytes]:
        """Return the report's number, and the message made from that and the spool's id."""
        message = encode(self.id, number := self._last_number + 1)
        with self._lock:
            dropped = self._make_room(len(message))
            self._last_number, self._sizes[number] = number, len(message)
            self._unwritten[number] = message
            self._bytes += len(message)
            self._unwritten_bytes += len(message)
            for owed in self._owed.values():
                owed[number] = None
            self._note_change(number)
        if dropped and not self._has_warned:
            log.warning("the spool is full, so the oldest reports are dropped")
        self._has_warned = dropped > 0
        return number, message

    def owed_count(self, collector: str) -> int:
        return len(self._owed[collector])

    def oldest_owed(self, collector: str, but: Collection[int]) -> tuple[int, bytes] | None:
        """This is None too while the report is being read from the disk."""
        with self._lock:
            numbers = list(islice((n for n in self._owed[collector] if n not in but), _READ_AHEAD))
            self._wanted[collector] = [n for n in numbers if n not in self._unwritten]
            if self._thread and self._wanted[collector]:
                self._thread.wake()
            for number in numbers[:1]:
                if message := self._unwritten.get(number) or self._read.get(number):
                    return number, message
        return None

    def acknowledge(self, collector: str, numbers: Iterable[int]) -> None:
        with self._lock:
            for number in numbers:
                if number in self._owed[collector]:
                    del self._owed[collector][number]
                    self._note_change(number)
                    if not any(number in owed for owed in self._owed.values()):
                        self._delete(number)

    def _make_room(self, needed: int) -> int:
        before = self.dropped
        while self._sizes and self._bytes + needed > self._most_bytes:
            self._delete(next(iter(self._sizes)))
            self.dropped += 1
        while self._unwritten and self._unwritten_bytes + needed > MOST_BYTES_IN_MEMORY:
            self._delete(next(iter(self._unwritten)))
            self.dropped += 1
        return self.dropped - before

    def _delete(self, number: int) -> None:
        self._bytes -= self._sizes.pop(number, 0)
        self._unwritten_bytes -= len(self._unwritten.pop(number, b""))
        for owed in self._owed.values():
            owed.pop(number, None)
        self._note_change(number)

    def _note_change(self, number: int) -> None:
        if self._thread:
            self._changed.add(number)
            self._thread.wake()

    def _replace_file(self, error: Exception) -> None:
        """Give up the reports that only the damaged file has. Those in memory are written anew."""
        self._file.close()
        self._file.set_aside(f"the spool is damaged: {error}")
        with self._lock:
            for number in [one for one in self._sizes if one not in self._unwritten]:
                self._delete(number)
                self.dropped += 1
            self._changed |= self._unwritten.keys()

    def _write_and_read(self) -> float | None:
        with self._lock:
            numbers, self._changed = self._changed, set()
            changes = [
                Change(n, self._unwritten.get(n), [c for c, o in self._owed.items() if n in o])
                for n in sorted(numbers)
            ]
            counts = self._last_number, self.dropped
            wanted = {n for own in self._wanted.values() for n in own if n in self._sizes}
        try:
            self._read = {n: self._read.get(n) or self._file.message(n) for n in wanted}
            if changes:
                self._file.write(changes, *counts)
        except (sqlite3.DatabaseError, DamagedError) as error:
            if isinstance(error, DamagedError) or is_damage(error):
                self._replace_file(error)
                return 0.0
            if not self._is_failing:
                log.warning("cannot write to the spool: %s; reports wait in memory", error)
            with self._lock:
                # One that came and went without ever being written needs no change.
                self._changed |= {
                    n for n in numbers if n in self._sizes or n <= self._file.last_number
                }
            self._is_failing = True
            return _TRY_AGAIN_S
        self._is_failing &= not changes
        with self._lock:
            for number in numbers:
                self._unwritten_bytes -= len(self._unwritten.pop(number, b""))
        return None
