"""Notices when this host's clock steps away from a collector's."""

import secrets
import time
from functools import cache
from pathlib import Path


def clock_base_ns() -> int:
    """When the host booted, by its clock. Only a step of the clock changes that."""
    # A pause between the two readings would pass for a step back.
    return max(time.time_ns() - time.clock_gettime_ns(time.CLOCK_BOOTTIME) for _ in range(3))


@cache
def boot_id() -> int:
    """Return 48 bits that differ from boot to boot; or from run to run, if the host hides its."""
    try:
        return int(Path("/proc/sys/kernel/random/boot_id").read_text().split("-")[-1], 16)
    except (OSError, ValueError):
        return secrets.randbits(48)


class HostClock:
    """A simulation puts its own in the place of this one."""

    def monotonic(self) -> float:
        return time.monotonic()

    def time(self) -> float:
        return time.time()

    def base_s(self) -> float:
        return clock_base_ns() / 1e9


class ClockCheck:
    """A clock is trusted from when a collector agrees with it, until it steps.

    So it stays trusted while no collector is heard, and when it is the collector's that steps.
    """

    def __init__(self) -> None:
        self._agreed_base_s: float | None = None

    def compare(self, ahead_s: float, base_s: float, interval_s: float) -> None:
        """Take how far this clock is ahead of a collector's."""
        if abs(ahead_s) < interval_s / 2:
            self._agreed_base_s = base_s

    def is_trusted(self, base_s: float, interval_s: float) -> bool:
        agreed_s = self._agreed_base_s
        return agreed_s is not None and abs(base_s - agreed_s) < interval_s / 2
