"""Removes the copies that a mirror makes of a packet, and learns how late they come.

A packet is a copy if one with the same digest came within the *window* before it. Some hosts do
send the same packet again, so the window is as short as the mirror allows. To find later copies, a
sample of the digests is remembered for longer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from whichlink.agent.tap import details
from whichlink.agent.tap.digest import MULTIPLIER, TCP
from whichlink.agent.tap.frames import Packets, Words

LEAST_WINDOW_NS = 5_000_000

_LATEST_COPY_NS = 1_000_000_000
_SAMPLED_FOR_NS = 30_000_000_000  # if there is room, since few copies take long to show
_FORGOTTEN_AFTER_NS = 60_000_000_000  # without late copies
_WINDOW_IN_DELAYS = 2
_MOST_REMEMBERED = 3 << 16
_MOST_SAMPLED = 4096
_LEAST_REPEATS = 5
# The share of the sampled packets that must repeat, of those that no host sends twice and of all.
_SHARE_OF_UNIQUE = 0.005
_SHARE_OF_ALL = 0.25
_ANY_KEY = (1 << 64) - 1
_BARE_TCP_HEADER_WORDS = 5

_SAMPLE = np.dtype([("key", "u8"), ("time_ns", "i8"), ("is_unique", "?")])


class Recent(NamedTuple):
    """These are a batch's packets, behind the earlier ones of which they could be copies."""

    keys: Words
    times_ns: NDArray[np.int64]
    window_ns: int


class Copies:
    def __init__(self) -> None:
        self.late_ns = 0  # how late copies come, or 0 if the least window holds them
        self.has_missed = False  # some were counted before the window had grown
        self._last_late_at_ns = 0
        self._recent = Recent(np.empty(0, np.uint64), np.empty(0, np.int64), LEAST_WINDOW_NS)
        self._sample = np.zeros(0, _SAMPLE)
        self._cut_off = _ANY_KEY  # of the keys in the sample

    @property
    def _window_ns(self) -> int:
        return max(LEAST_WINDOW_NS, _WINDOW_IN_DELAYS * self.late_ns)

    def remember(self, packets: Packets) -> Recent:
        """Take the batches in the order of time."""
        if not len(packets):
            return self._recent
        digests = packets.digests if packets.further is None else packets.digests ^ packets.further
        new = digests * MULTIPLIER
        self._learn(packets, new)
        keys = np.concatenate((self._recent.keys, new))
        times_ns = np.concatenate((self._recent.times_ns, packets.times_ns))
        # Exact if times ascend, as they do but for small slips.
        first = np.searchsorted(times_ns, times_ns[-1] - self._window_ns)
        first = max(int(first), len(keys) - _MOST_REMEMBERED)
        self._recent = Recent(keys[first:], times_ns[first:], self._window_ns)
        return Recent(keys, times_ns, self._window_ns)

    def _learn(self, packets: Packets, keys: Words) -> None:
        now_ns = int(packets.times_ns[-1])
        sample = self._sampled(packets, keys, now_ns)
        earlier, later = _repeats(sample["key"])
        delays_ns = sample["time_ns"][later] - sample["time_ns"][earlier]
        is_late = (delays_ns > LEAST_WINDOW_NS) & (delays_ns <= _LATEST_COPY_NS)
        # A stream of equal packets, such as keepalives, is no sign of a mirror's copies.
        is_late &= ~np.isin(earlier, later)
        is_recent = now_ns - sample["time_ns"] <= 2 * _LATEST_COPY_NS
        is_unique = sample["is_unique"][later]
        for is_sign, least in (
            (is_late & is_unique, _SHARE_OF_UNIQUE * np.count_nonzero(sample["is_unique"])),
            (is_late & is_recent[later], _SHARE_OF_ALL * np.count_nonzero(is_recent)),
        ):
            if np.count_nonzero(is_sign) >= max(least, _LEAST_REPEATS):
                late_ns = int(delays_ns[is_sign].max())
                self.has_missed |= late_ns > self._window_ns
                self.late_ns = max(self.late_ns, late_ns)
                self._last_late_at_ns = now_ns
                return
        if abs(now_ns - self._last_late_at_ns) > _FORGOTTEN_AFTER_NS:
            self.late_ns = 0

    def _sampled(self, packets: Packets, keys: Words, now_ns: int) -> NDArray[np.void]:
        """Return the sample with these packets. Its cut-off follows the rate of the traffic."""
        rows = np.flatnonzero(keys <= np.uint64(self._cut_off))
        new = np.zeros(len(rows), _SAMPLE)
        new["key"] = keys[rows]
        new["time_ns"] = packets.times_ns[rows]
        new["is_unique"] = _are_unique(packets.headers[rows].T)
        sample = np.concatenate((self._sample, new))
        ages_ns = np.abs(now_ns - sample["time_ns"])
        recent = np.count_nonzero(ages_ns <= 2 * _LATEST_COPY_NS)
        if recent < _MOST_SAMPLED // 4:
            self._cut_off = min(_ANY_KEY, self._cut_off << 1 | 1)
        self._cut_off >>= (int(recent) // _MOST_SAMPLED).bit_length()
        is_kept = (ages_ns <= _SAMPLED_FOR_NS) & (sample["key"] <= np.uint64(self._cut_off))
        self._sample = sample.compress(is_kept)[-2 * _MOST_SAMPLED :]
        return self._sample


def without_copies(packets: Packets, recent: Recent) -> Packets:
    """Several threads may do this at once."""
    earlier, later = _repeats(recent.keys)
    if not len(later):
        return packets
    is_near = np.abs(recent.times_ns[later] - recent.times_ns[earlier]) <= recent.window_ns
    is_new = np.ones(len(recent.keys), np.bool_)
    is_new[later[is_near]] = False
    return packets if is_new.all() else packets[is_new[len(is_new) - len(packets) :]]


def _repeats(keys: Words) -> tuple[Words, Words]:
    """Return the rows whose key comes again, and the next row that has it."""
    # A plain sort is far faster than `argsort`, so each row's number rides in its key's low bits.
    row_mask = np.uint64((1 << len(keys).bit_length()) - 1)
    ordered = keys & ~row_mask
    ordered |= np.arange(len(keys), dtype=np.uint64)
    ordered.sort()
    pairs = np.flatnonzero(ordered[1:] ^ ordered[:-1] <= row_mask)
    earlier = ordered.take(pairs) & row_mask
    later = ordered.take(pairs + 1) & row_mask
    is_same = keys[earlier] == keys[later]
    return earlier[is_same], later[is_same]


def _are_unique(headers: Words) -> NDArray[np.bool_]:
    """Mark the packets with an identification, or with TCP's options, which hold a timestamp."""
    fields, _, _, second = headers
    has_options = second >> 36 & 15 > _BARE_TCP_HEADER_WORDS
    is_tcp = details.protocols_of(fields) == TCP
    return np.asarray((fields & 0xFFFF > 0) | (is_tcp & has_options))
