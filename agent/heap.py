"""Tells glibc when to keep an agent's freed memory. With another C library, this does nothing."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LIBC = ctypes.CDLL(None)


def share_one_arena() -> None:
    """Call this before any thread starts, since glibc cannot trim a thread's own arena in full."""
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


def reuse_freed_memory() -> None:
    """glibc would give each batch's arrays back to the kernel, and fault them in again."""
    if mallopt := getattr(_LIBC, "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def release_freed_memory() -> None:
    """Without this, the largest batch so far would set the process's size for good."""
    if malloc_trim := getattr(_LIBC, "malloc_trim", None):
        malloc_trim(ctypes.c_size_t(0))
