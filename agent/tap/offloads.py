"""Counts TCP by its bytes, for flows whose packets are cut up or merged between two taps.

With TSO, GSO or GRO, one tap sees as one packet what another sees as many. Both see the same bytes
though. So every byte whose sequence number is a multiple of a full segment's size stands for one
packet, wherever the packets around it begin and end.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.details import HEADER_LENGTH_SHIFT, data_lengths, swapped
from whichlink.agent.tap.digest import TCP, fold, with_microflows
from whichlink.agent.tap.frames import Offsets, Packets, runs
from whichlink.model.task import TapTask

SEGMENT_BYTES = 1448

_SEGMENTS_IN_A_CYCLE = -(-(2**32) // SEGMENT_BYTES)


def as_segments(
    packets: Packets, is_chosen: NDArray[np.bool_], task: TapTask
) -> tuple[Packets, NDArray[Any], NDArray[np.bool_]]:
    """Replace the chosen packets that hold TCP data.

    Also return each packet's old row, and whether it was left as it was.
    """
    data = data_lengths(packets.headers.T, packets.lengths) * is_chosen
    starts = swapped(packets.headers[:, 2] >> 32).view(np.int64)
    firsts = _segments_before(starts)
    counts = np.where(data > 0, _segments_before(starts + data) - firsts, 1)
    rows = np.repeat(np.arange(len(packets)), counts)
    cut, is_data = packets[rows], data[rows] > 0
    numbers = runs(firsts, counts)[is_data] % _SEGMENTS_IN_A_CYCLE

    fields, addresses, first, second = cut.headers[is_data].T
    first = first & 0xFFFF_FFFF | swapped(numbers * SEGMENT_BYTES) << 32
    seed, finisher = np.frombuffer(task.digest_key, "<u8")
    digests = fold(addresses ^ seed, (first, finisher))
    if task.microflows:
        digests = with_microflows(digests, addresses, np.array(TCP), first, task.digest_key)
    cut.digests[is_data], cut.headers[is_data, 2] = digests, first
    header_lengths = (fields >> HEADER_LENGTH_SHIFT) + (second >> 36 & 15) * 4
    sizes = np.minimum(data[rows][is_data], SEGMENT_BYTES)
    cut.lengths[is_data] = header_lengths.view(np.int64) + sizes
    return cut, rows, ~is_data


def _segments_before(sequence: Offsets) -> Offsets:
    """The count goes on where sequence numbers wrap around."""
    return -(-(sequence & 0xFFFF_FFFF) // SEGMENT_BYTES) + (sequence >> 32) * _SEGMENTS_IN_A_CYCLE
