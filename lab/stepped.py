"""Runs whichlink with a clock that can be stepped: ``python -m ... CLOCK_FILE ARGUMENTS``.

Only this process sees the steps. They apply to the kernel's timestamps on packets too, as a real
step does; libfaketime would leave those alone.
"""

import mmap
import runpy
import struct
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from whichlink.agent.probing import sockets
from whichlink.agent.tap.frames import Frames
from whichlink.agent.tap.ring import Ring

_CLOCK = struct.Struct("qqq")  # the true time of the last step, and the errors before and after it


def set_clock(file: Path, error_s: float) -> None:
    before = _CLOCK.unpack(file.read_bytes())[2] if file.exists() else 0
    with file.open("r+b" if file.exists() else "wb") as opened:
        opened.write(_CLOCK.pack(time.time_ns(), before, round(error_s * 1e9)))


def _follow(file: Path) -> None:
    with file.open("rb") as opened:
        clock = mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ)
    true_ns, waiting, batches = time.time_ns, sockets._waiting, Ring.batches

    def shown(time_ns: int) -> int:
        stepped_at, before, after = _CLOCK.unpack(clock)
        return int(time_ns + (after if time_ns >= stepped_at else before))

    def stamped_packets(*arguments: Any) -> Iterator[tuple[bytes, int, Any, Any]]:
        for data, time_ns, ancillary, sender in waiting(*arguments):
            yield data, shown(time_ns) if ancillary else time_ns, ancillary, sender

    def stamped_frames(self: Ring, before_ns: int) -> Iterator[Frames]:
        stepped_at, before, after = _CLOCK.unpack(clock)
        for frames in batches(self, before_ns - after):
            errors_ns = np.where(frames.times_ns >= stepped_at, after, before)
            yield replace(frames, times_ns=frames.times_ns + errors_ns)

    for owner, name, value in (
        (time, "time_ns", lambda: shown(true_ns())),
        (time, "time", lambda: shown(true_ns()) / 1e9),
        (sockets, "_waiting", stamped_packets),
        (Ring, "batches", stamped_frames),
    ):
        setattr(owner, name, value)


if __name__ == "__main__":
    _follow(Path(sys.argv.pop(1)))
    runpy.run_module("whichlink", run_name="__main__")
