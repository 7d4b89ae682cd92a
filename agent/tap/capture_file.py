"""Reads pcap and pcapng files, gzipped or not, a few megabytes at a time."""

import gzip
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap.frames import READ_AHEAD, Frames, Offsets, gather
from whichlink.model.errors import InputError

_CHUNK_BYTES = 1 << 20
_MAX_RECORD_BYTES = 16 << 20
# For each magic number of pcap, the byte order and the nanoseconds in a tick.
_PCAP = {
    bytes.fromhex("d4c3b2a1"): ("<", 1000),
    bytes.fromhex("a1b2c3d4"): (">", 1000),
    bytes.fromhex("4d3cb2a1"): ("<", 1),
    bytes.fromhex("a1b23c4d"): (">", 1),
}
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _STATISTICS, _PACKET = 0x0A0D0D0A, 1, 2, 3, 5, 6
_TIME_RESOLUTION, _TIME_OFFSET, _DROP_COUNTS = 9, 14, (5, 7)


class _DamagedError(Exception):
    pass


@dataclass
class _Section:
    order: str
    link_types: list[int] = field(default_factory=list)
    ticks_per_second: list[int] = field(default_factory=list)
    offsets_s: list[int] = field(default_factory=list)


class CaptureFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.problem: str | None = None  # why reading ended before the file did
        self._drops: dict[tuple[int, int, int], int] = {}

    @property
    def dropped(self) -> int:
        """Frames that the capturing program says it missed. Only pcapng can say so."""
        return sum(self._drops.values())

    def batches(self) -> Iterator[Frames]:
        """A file that is cut short or damaged gives the frames before that place."""
        try:
            with self.path.open("rb") as file:
                self._file: BufferedIOBase = (
                    gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
                )
                self._data, self._passed = b"", 0
                self._read_more(0)
                if self._data[:4] in _PCAP:
                    yield from self._pcap()
                elif self._data[:4] == _SECTION.to_bytes(4):
                    yield from self._pcapng()
                else:
                    what = self.problem or (
                        "it is empty" if not self._data else f"it begins {self._data[:8]!r}"
                    )
                    raise InputError(f"{self.path}: not a pcap or pcapng file: {what}")
        except _DamagedError as error:
            self.problem = str(error)
        except OSError as error:
            raise InputError(f"{self.path}: cannot read it: {error.strerror}") from None

    def _read_more(self, used: int) -> bool:
        """Drop what was used, and add a chunk. False at the end."""
        chunks, size = [self._data[used:]], 0
        try:
            while size < _CHUNK_BYTES and (chunk := self._file.read1(_CHUNK_BYTES)):
                chunks.append(chunk)
                size += len(chunk)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            self.problem = self.problem or f"the compressed data is cut short or damaged ({error})"
        self._data, self._passed = b"".join(chunks), self._passed + used
        if not size and self._data and not self.problem:
            self.problem = (
                f"the file is cut short, in a record that begins at byte {self._passed:,}"
            )
        return size > 0

    def _buffer(self) -> NDArray[np.uint8]:
        return np.frombuffer(self._data + bytes(READ_AHEAD), np.uint8)

    def _pcap(self) -> Iterator[Frames]:
        order, tick_ns = _PCAP[self._data[:4]]
        if len(self._data) < 24:
            raise InputError(f"{self.path}: the file ends inside its header")
        link_type = struct.unpack_from(order + "I", self._data, 20)[0] & 0xFFFF
        length_at = struct.Struct(order + "8xI").unpack_from
        at = 24
        while True:
            data = self._data
            starts: list[int] = []
            last, append = len(data) - 16, starts.append
            while at <= last:
                append(at)
                at += length_at(data, at)[0] + 16
            is_damaged = bool(starts) and at - starts[-1] > _MAX_RECORD_BYTES
            if at > len(data):
                at = starts.pop()
            if starts:
                buffer, offsets = self._buffer(), np.array(starts)
                headers = gather(buffer, offsets, "V16").view(order + "u4").reshape(-1, 4)
                seconds, ticks, captured, on_wire = headers.T.astype(np.int64, order="C")
                # Garbage can pass for a chain of records, but hardly with sound lengths and times.
                is_sound = np.where(captured > 0, captured <= _MAX_RECORD_BYTES, on_wire > 0)
                is_sound &= ticks * tick_ns <= 10**9
                count = len(starts) if is_sound.all() else int(is_sound.argmin())
                if count:
                    times_ns = (seconds * 10**9 + ticks * tick_ns)[:count]
                    yield Frames(
                        buffer,
                        offsets[:count] + 16,
                        captured[:count],
                        on_wire[:count],
                        times_ns,
                        link_type,
                    )
                if count < len(starts):
                    is_damaged, at = True, starts[count]
            if is_damaged:
                raise _DamagedError(f"the file is damaged at byte {self._passed + at:,}")
            if not self._read_more(at):
                return
            at = 0

    def _pcapng(self) -> Iterator[Frames]:
        section, sections, at = _Section("<"), 0, 0
        while True:
            data, starts = self._data, []
            header_at = struct.Struct(section.order + "II").unpack_from
            while at + 12 <= len(data):
                kind, length = header_at(data, at)
                if kind == _PACKET and 32 <= length <= len(data) - at:
                    starts.append(at)
                    at += length
                    continue
                yield from self._packet_blocks(starts, section)
                starts = []
                if kind == _SECTION:
                    section = _Section("<" if data[at + 8] == 0x4D else ">")
                    header_at = struct.Struct(section.order + "II").unpack_from
                    length, sections = header_at(data, at)[1], sections + 1
                if (
                    length < (32 if kind == _PACKET else 12)
                    or length % 4
                    or length > _MAX_RECORD_BYTES
                ):
                    raise _DamagedError(f"the file is damaged at byte {self._passed + at:,}")
                if length > len(data) - at:
                    break
                try:
                    yield from self._other_block(kind, at, length, section, sections)
                except struct.error:
                    raise _DamagedError(
                        f"the file is damaged at byte {self._passed + at:,}"
                    ) from None
                at += length
            yield from self._packet_blocks(starts, section)
            if not self._read_more(at):
                return
            at = 0

    def _packet_blocks(
        self, starts: list[int], section: _Section, is_old: bool = False
    ) -> Iterator[Frames]:
        if not starts:
            return
        buffer, offsets = self._buffer(), np.array(starts)
        headers = gather(buffer, offsets, "V28").view(section.order + "u4").reshape(-1, 7)
        _, sizes, interfaces, high, low, captured, on_wire = headers.T.astype(np.int64, order="C")
        if is_old:
            interfaces = gather(buffer, offsets + 8, section.order + "u2").astype(np.int64)
        is_sound = (interfaces < len(section.link_types)) & (captured <= sizes - 32)
        count = len(starts) if is_sound.all() else int(is_sound.argmin())
        if count:
            interfaces = interfaces[:count]
            per_second = np.array(section.ticks_per_second)[interfaces]
            seconds, ticks = np.divmod((high << 32 | low)[:count], per_second)
            times_ns = (seconds + np.array(section.offsets_s)[interfaces]) * 10**9
            times_ns += np.round(ticks * (1e9 / per_second)).astype(np.int64)
            link_types: Offsets = np.array(section.link_types)[interfaces]
            yield Frames(
                buffer,
                offsets[:count] + 28,
                captured[:count],
                on_wire[:count],
                times_ns,
                link_types,
            )
        if count < len(starts):
            raise _DamagedError(f"the file is damaged at byte {self._passed + starts[count]:,}")

    def _other_block(
        self, kind: int, at: int, length: int, section: _Section, number: int
    ) -> Iterator[Frames]:
        body = self._data[at + 8 : at + length - 4]
        if kind == _INTERFACE:
            options = _options(body[8:], section.order)
            (resolution,) = struct.unpack("B", options.get(_TIME_RESOLUTION, b"\x06"))
            (offset_s,) = struct.unpack(section.order + "q", options.get(_TIME_OFFSET, bytes(8)))
            section.link_types.append(struct.unpack_from(section.order + "H", body)[0])
            per_second = 2 ** (resolution & 127) if resolution & 128 else 10**resolution
            section.ticks_per_second.append(min(per_second, 10**18))
            section.offsets_s.append(offset_s)
        elif kind == _STATISTICS:
            (interface,) = struct.unpack_from(section.order + "I", body)
            for code, value in _options(body[12:], section.order).items():
                if code in _DROP_COUNTS:
                    self._drops[number, interface, code] = struct.unpack(
                        section.order + "Q", value
                    )[0]
        elif kind == _OLD_PACKET and length >= 32:
            yield from self._packet_blocks([at], section, is_old=True)
        elif kind == _SIMPLE_PACKET:
            raise InputError(f"{self.path}: holds Simple Packet Blocks, which have no timestamps")


def _options(data: bytes, order: str) -> dict[int, bytes]:
    options, at = {}, 0
    while at + 4 <= len(data):
        code, length = struct.unpack_from(order + "HH", data, at)
        options[code] = data[at + 4 : at + 4 + length]
        at += 4 + (length + 3 & ~3)
    return options
