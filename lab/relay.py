"""A process that sends every frame back out after a delay, since not every kernel has netem."""

import select
import socket
import sys
import time
from collections import deque
from contextlib import suppress

MAX_FRAME_BYTES = 1 << 17

_SOL_PACKET, _PACKET_VNET_HDR = 263, 15
_SO_RCVBUFFORCE = 33
_ETH_P_ALL = 3
_BUFFER_BYTES = 32 << 20
_MAX_HELD_FRAMES = 500_000


def open_socket(interface: str) -> socket.socket:
    frames = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    # Keeps each frame's offload state; without it, unfilled checksums would come out as wrong.
    frames.setsockopt(_SOL_PACKET, _PACKET_VNET_HDR, 1)
    frames.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    with suppress(PermissionError):  # only the real root may pass net.core.rmem_max
        frames.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    frames.bind((interface, _ETH_P_ALL))
    return frames


def relay(frames: socket.socket, delay_s: float) -> None:
    held: deque[tuple[float, bytes]] = deque(maxlen=_MAX_HELD_FRAMES)
    buffer = memoryview(bytearray(MAX_FRAME_BYTES))
    while True:
        wait_s = max(0.0, held[0][0] - time.monotonic()) if held else None
        if select.select([frames], [], [], wait_s)[0]:
            size = frames.recv_into(buffer)
            held.append((time.monotonic() + delay_s, bytes(buffer[:size])))
        while held and held[0][0] <= time.monotonic():
            with suppress(OSError):
                frames.send(held.popleft()[1])


if __name__ == "__main__":
    inherited = socket.socket(fileno=int(sys.argv[1]))
    print("ready", flush=True)
    relay(inherited, float(sys.argv[2]) / 1000)
