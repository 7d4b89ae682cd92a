"""A TPACKET_V2 receive ring (see packet(7)).

Version 2 has slots of one size, so NumPy reads all their headers at once. Version 3 packs frames
tighter, but chains them, which would take a Python step for each.
"""

import mmap
import socket
import struct
from collections.abc import Iterator

import numpy as np

from whichlink.agent.tap.frames import Frames
from whichlink.model.errors import InputError

_SOL_PACKET = 263
_PACKET_ADD_MEMBERSHIP, _PACKET_RX_RING, _PACKET_STATISTICS, _PACKET_VERSION = 1, 5, 6, 10
_PACKET_MR_PROMISC = 1
_TPACKET_V2 = 1
_TP_STATUS_USER = 1
_ETH_P_ALL = 3
_ARPHRD_ETHER = 1

_SLOT_BYTES = 256  # the kernel's header, and the first 190 bytes of the frame
_BLOCK_BYTES = 1 << 16
_BATCH_SLOTS = 4096  # the arrays of a batch stay in the processor's cache
SLOTS = 1 << 16

_SLOT_HEADER = np.dtype(
    {
        "names": ["status", "captured", "frame_at", "seconds", "nanoseconds"],
        "formats": ["u4", "u4", "u2", "u4", "u4"],
        "offsets": [0, 8, 12, 16, 20],
        "itemsize": _SLOT_BYTES,
    }
)


class Ring:
    def __init__(self, interface: str) -> None:
        try:
            index = socket.if_nametoindex(interface)
        except OSError:
            names = ", ".join(name for _, name in socket.if_nameindex())
            raise InputError(
                f"there is no interface {interface!r}; this host has {names}"
            ) from None
        # Protocol 0 receives nothing until `bind` has chosen the interface.
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        size = SLOTS * _SLOT_BYTES
        self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V2)
        layout = struct.pack("4I", _BLOCK_BYTES, size // _BLOCK_BYTES, _SLOT_BYTES, SLOTS)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, layout)
        self._bytes = np.frombuffer(mmap.mmap(self._socket.fileno(), size), np.uint8)
        self._headers = self._bytes.view(_SLOT_HEADER)
        self._next = 0
        self._socket.bind((interface, _ETH_P_ALL))
        if self._socket.getsockname()[3] != _ARPHRD_ETHER:
            self.close()
            raise InputError(f"{interface!r} is not an Ethernet interface")
        # Mirrored frames are addressed to others.
        membership = struct.pack("iHH8x", index, _PACKET_MR_PROMISC, 0)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, membership)

    def batches(self) -> Iterator[Frames]:
        """The waiting frames, a ringful at most. A batch is valid until the next is asked for."""
        for _ in range(SLOTS // _BATCH_SLOTS + 1):
            headers = self._headers[self._next : self._next + _BATCH_SLOTS]
            if not headers["status"][0] & _TP_STATUS_USER:
                return
            filled = headers["status"] & _TP_STATUS_USER
            count = len(headers) if filled.all() else int(filled.argmin())
            headers = headers[:count]
            yield Frames(
                buffer=self._bytes,
                starts=(self._next + np.arange(count)) * _SLOT_BYTES + headers["frame_at"],
                lengths=headers["captured"].astype(np.int64),
                times_ns=headers["seconds"].astype(np.int64) * 10**9 + headers["nanoseconds"],
            )
            headers["status"] = 0
            self._next = (self._next + count) % SLOTS

    def dropped(self) -> int:
        """Frames that found the ring full, since the last call."""
        statistics = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        return int(struct.unpack("II", statistics)[1])

    def close(self) -> None:
        del self._headers, self._bytes  # unmaps the ring, which holds the socket open
        self._socket.close()
