"""The format in which counts are stored.

Each route and link is a numbered *series*. A row holds the figures of a block of series, for one
*bucket* of time. Buckets come in several lengths, or *steps*, and those of each step are rolled up
into the next once they are complete. So any question reads few rows, and a write adds to the end.
"""

import json
import zlib

import numpy as np
from numpy.typing import NDArray

from whichlink.collector.counts.figures import WIDTH, Column, Series, blank
from whichlink.collector.counts.table import Floats

Numbers = NDArray[np.int64]

AS_MEASURED = 0  # the step whose buckets are the intervals themselves
FIVE_MINUTES = 300
HOUR = 3600
DAY = 86400
STEPS = (AS_MEASURED, FIVE_MINUTES, HOUR, DAY)

BLOCK = 128  # series

SCHEMA = (
    """CREATE TABLE IF NOT EXISTS count_series (
        number INTEGER PRIMARY KEY AUTOINCREMENT, plan TEXT NOT NULL, source TEXT NOT NULL,
        target TEXT NOT NULL, profile TEXT NOT NULL, route TEXT NOT NULL, seen REAL NOT NULL,
        UNIQUE (plan, source, target, profile, route))""",
    # A step's rows before `rolled_until` are in the next step's. Those before `kept_from` are gone.
    """CREATE TABLE IF NOT EXISTS count_steps (
        step INTEGER PRIMARY KEY, rolled_until REAL NOT NULL, kept_from REAL NOT NULL,
        bytes INTEGER NOT NULL)""",
    """CREATE TABLE IF NOT EXISTS counts (
        step INTEGER NOT NULL, time REAL NOT NULL, block INTEGER NOT NULL, figures BLOB NOT NULL,
        PRIMARY KEY (step, time, block))""",
)

# Delays and shares keep 13 bits of precision, as the rest would be noise that does not compress.
_INEXACT = slice(Column.MEDIANS_MS, WIDTH)
_DROPPED_BITS = np.uint64(40)
_HALF = np.uint64(1 << 39)


def route_text(series: Series) -> str:
    return json.dumps([series.nodes, series.links], separators=(",", ":"))


def series_of(profile: str, source: str, target: str, route: str) -> Series:
    nodes, links = json.loads(route)
    return Series(profile, source, target, tuple(nodes), tuple(links))


def packed(numbers: Numbers, rows: Floats) -> bytes:
    """Pack one block: its count of series, their places in it, and then each byte of each column.

    Bytes of the same weight stand together, since most of those are alike.
    """
    bits = np.array(rows.T, "<f8", order="C").view("<u8")
    bits[_INEXACT] = (bits[_INEXACT] + _HALF) >> _DROPPED_BITS << _DROPPED_BITS
    planes = bits.view(np.uint8).reshape(WIDTH, len(numbers), 8).transpose(0, 2, 1)
    places = (numbers % BLOCK).astype(np.uint8)
    return zlib.compress(bytes([len(numbers)]) + places.tobytes() + planes.tobytes(), 1)


def unpacked(block: int, blob: bytes) -> tuple[Numbers, Floats]:
    data = np.frombuffer(zlib.decompress(blob), np.uint8)
    count = int(data[0])
    planes = data[1 + count :].reshape(-1, 8, count)[:WIDTH]
    columns = np.ascontiguousarray(planes.transpose(2, 0, 1)).view("<f8")[:, :, 0]
    numbers = data[1 : 1 + count].astype(np.int64) + block * BLOCK
    if columns.shape[1] == WIDTH:
        return numbers, columns
    return numbers, np.hstack([columns, blank(count)[:, columns.shape[1] :]])
