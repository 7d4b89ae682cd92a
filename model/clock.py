"""The monotonic clock on which the collector measures durations."""

import time

_BOOTED_AT = time.time() - time.clock_gettime(time.CLOCK_BOOTTIME)


def steady_time() -> float:
    """Return the Unix time as it would be if the wall clock had not stepped since the start."""
    return _BOOTED_AT + time.clock_gettime(time.CLOCK_BOOTTIME)
