"""A packet broker between a mirror and its tap, which copies, queues and cuts frames."""

import heapq
import random
import select
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import count

from pydantic import TypeAdapter

from whichlink.lab.events import AnyFault, faults
from whichlink.lab.relay import MAX_FRAME_BYTES

_OFFLOAD_HEADER_BYTES = 10  # struct virtio_net_hdr

EVENTS = TypeAdapter(list[AnyFault])


def deliveries(events: Sequence[faults.OnFeed], now: float, rng: random.Random) -> list[float]:
    """Return the times at which the tap gets a frame."""
    times = [now]
    for event in events:
        if isinstance(event, faults.MirrorCopies) and rng.random() < event.share:
            times += [time + event.after for time in times]
    for event in events:
        if isinstance(event, faults.MirrorQueue):
            times = [time + event.delay_at(time) for time in times]
    return times


def bytes_kept(events: Sequence[faults.OnFeed]) -> int:
    cuts = (event.bytes for event in events if isinstance(event, faults.MirrorCut))
    return min(cuts, default=MAX_FRAME_BYTES)


def pass_on(frames: socket.socket, events: Sequence[faults.OnFeed]) -> None:
    held: list[tuple[float, int, bytes]] = []
    serials = count()
    rng = random.Random()
    most_bytes = _OFFLOAD_HEADER_BYTES + bytes_kept(events)
    while True:
        wait_s = max(0.0, held[0][0] - time.time()) if held else None
        if select.select([frames], [], [], wait_s)[0]:
            frame = frames.recv(MAX_FRAME_BYTES)
            if len(frame) > most_bytes:  # the header would point at bytes that are gone
                frame = bytes(_OFFLOAD_HEADER_BYTES) + frame[_OFFLOAD_HEADER_BYTES:most_bytes]
            for due in deliveries(events, time.time(), rng):
                heapq.heappush(held, (due, next(serials), frame))
        while held and held[0][0] <= time.time():
            with suppress(OSError):
                frames.send(heapq.heappop(held)[2])


if __name__ == "__main__":
    inherited = socket.socket(fileno=int(sys.argv[1]))
    given = [one for one in EVENTS.validate_json(sys.argv[2]) if isinstance(one, faults.OnFeed)]
    print("ready", flush=True)
    pass_on(inherited, given)
