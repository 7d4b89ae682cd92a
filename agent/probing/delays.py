"""One interval's delays and outages, as a report gives them."""

from collections import deque
from itertools import islice
from operator import sub

from whichlink.model.outages import Gap
from whichlink.model.report import Delays, Outage

_SAMPLES_KEPT = 4096


def delay_samples() -> deque[int]:
    return deque(maxlen=_SAMPLES_KEPT)


def take_quantiles(samples_ns: deque[int]) -> Delays | None:
    """Return the quantiles of the samples, and start anew."""
    if not (count := len(samples_ns)):
        return None
    changes_ns = sum(map(abs, map(sub, samples_ns, islice(samples_ns, 1, None))))
    ordered = sorted(samples_ns)
    samples_ns.clear()
    return Delays(
        samples=count,
        p25_ns=ordered[count // 4],
        p50_ns=ordered[count // 2],
        p90_ns=ordered[count * 9 // 10],
        p99_ns=ordered[count * 99 // 100],
        jitter_ns=changes_ns // max(1, count - 1),
        min_ns=ordered[0],
        max_ns=ordered[-1],
    )


def nanoseconds_ago(time: float | None, now: float) -> int | None:
    return None if time is None else round(max(0, now - time) * 1e9)


def reported(gaps: list[Gap], now: float) -> tuple[Outage, ...]:
    return tuple(
        Outage(
            ago_ns=nanoseconds_ago(gap.start, now) or 0,
            length_ns=round((gap.end - gap.start) * 1e9),
            lost=gap.lost,
            confirmed=gap.confirmed,
        )
        for gap in gaps
    )
