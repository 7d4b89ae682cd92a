"""One probe, from the time that it is due until its fate is known."""

from dataclasses import dataclass
from typing import Literal

from whichlink.agent.probing.settings import OtherKind

READ_EVERY_S = 0.05
"""Replies may wait this long to be read, so that one system call takes several of a flow's.

The kernel stamps a reply as it arrives, so its round trip stays the same.
"""

Purpose = Literal["count", "size", "check", "near", "try"]
"""Only a probe that is to `count` goes into the loss and the delay."""


@dataclass(slots=True, eq=False)
class Probe:
    purpose: Purpose
    left_at: float  # in monotonic seconds
    kind: OtherKind | None = None  # None for the method's own kind
    size: int = 0  # of the IP packet; 0 is the least
    flow: int | None = None  # None for the one lasting flow of a stream that does not vary them
    port: int = 0  # that it has left from, if that is known
    ttl: int = 0  # 0 for the stream's usual one
    trial: int = 0
    sequence: int = 0
    behind: int | None = None  # how far a STAMP reflector's sequence number is behind that
    sent_ns: int = 0  # on the kernel's timestamp clock
    kernel_stamped: bool = False
    answered: bool = False
    given_up: bool = False

    def stamp(self, time_ns: int) -> None:
        """Replace the time of sending by the kernel's first timestamp for the probe."""
        if not self.kernel_stamped:
            self.sent_ns, self.kernel_stamped = time_ns, True
