"""Runs the filter in a card's driver, through libbpf.

The program is attached by a link that only this process holds, so the kernel detaches it when the
process ends, in whatever way.
"""

import ctypes
import errno
import os
import struct
from functools import cache
from typing import Self

from whichlink.agent.tap.kernel import ebpf
from whichlink.agent.tap.kernel.steps import Steps

_PROGRAM_TYPE, _ATTACH_TYPE, _PER_CPU_ARRAY = 6, 37, 6
_NAME, _LICENCE = b"whichlink", b"Dual MIT/GPL"
_HAS_FRAGS = 1 << 5  # BPF_F_XDP_HAS_FRAGS
# struct bpf_prog_load_opts, up to the flags.
_LOAD = struct.Struct("NiiII0N")
# struct bpf_test_run_opts, up to the duration.
_TEST_RUN = struct.Struct("NPPIIPPIIIiI0N")


class Xdp:
    """All methods raise `OSError` where the kernel refuses, as it does without CAP_BPF."""

    def __init__(self) -> None:
        self._link: int | None = None
        self._program: int | None = None
        self._counter = _call("bpf_map_create", _PER_CPU_ARRAY, _NAME, 4, 8, 1, None)
        self._taken = 0

    @classmethod
    def on(cls, interface_number: int) -> Self:
        """Attach a program that passes everything, since attaching may reset the card."""
        xdp = cls()
        try:
            xdp.load(None)
            xdp._link = _call("bpf_link_create", xdp._program, interface_number, _ATTACH_TYPE, None)
        except OSError:
            xdp.close()
            raise
        return xdp

    def load(self, steps: Steps | None) -> None:
        code = ebpf.assembled(steps, self._counter)
        try:
            # A driver with jumbo frames takes only a program that can be given a frame in parts.
            program = _loaded(code, _HAS_FRAGS)
        except OSError as error:
            if error.errno != errno.EINVAL:  # as before Linux 5.18, which lacks the flag
                raise
            program = _loaded(code, 0)
        old, self._program = self._program, program
        if old is not None:
            os.close(old)
        if self._link is not None:
            _call("bpf_link_update", self._link, program, None)

    def dropped(self) -> int:
        """Return the frames that it has dropped since the last call."""
        counts = (ctypes.c_uint64 * _call("libbpf_num_possible_cpus"))()
        _call("bpf_map_lookup_elem", self._counter, bytes(4), counts)
        before, self._taken = self._taken, sum(counts)
        return self._taken - before

    def try_on(self, frame: bytes, times: int = 1) -> tuple[bool, int]:
        """Return whether a frame passes, and the nanoseconds that this takes. Nothing is sent."""
        data = ctypes.create_string_buffer(frame)
        fields = _TEST_RUN.size, ctypes.addressof(data), 0, len(frame), 0, 0, 0, 0, 0, 0, times, 0
        options = ctypes.create_string_buffer(_TEST_RUN.pack(*fields))
        _call("bpf_prog_test_run_opts", self._program, options)
        *_, action, _, duration_ns = _TEST_RUN.unpack_from(options)
        return action == ebpf.XDP_PASS, duration_ns

    def close(self) -> None:
        for descriptor in (self._link, self._program, self._counter):
            if descriptor is not None:
                os.close(descriptor)


def _loaded(code: bytes, flags: int) -> int:
    count = ctypes.c_size_t(len(code) // ebpf.INSTRUCTION.size)
    options = ctypes.create_string_buffer(_LOAD.pack(_LOAD.size, 0, _ATTACH_TYPE, 0, flags))
    return _call("bpf_prog_load", _PROGRAM_TYPE, _NAME, _LICENCE, code, count, options)


@cache
def _libbpf() -> ctypes.CDLL:
    try:
        return ctypes.CDLL("libbpf.so.1")
    except OSError:
        raise OSError(errno.ENOENT, "libbpf 1 is not installed") from None


def _call(function: str, *arguments: object) -> int:
    if (result := int(getattr(_libbpf(), function)(*arguments))) < 0:
        raise OSError(-result, os.strerror(-result))
    return result
